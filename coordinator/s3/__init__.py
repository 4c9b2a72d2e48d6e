"""The object API: S3 over HTTP."""
