"""Versioning, object lock and lifecycle, as S3 asks for them."""
