"""The S3 operations, a file for each family."""
