"""Uploads by HTML form, whose fields stand for a request's key, headers and signature."""
