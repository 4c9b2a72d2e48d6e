"""The dashboard under /_ui: static files that call the admin API and S3 with the token."""
