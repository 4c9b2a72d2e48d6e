"""S3's API as data: what each operation honours, what is refused, and what has no effect."""
