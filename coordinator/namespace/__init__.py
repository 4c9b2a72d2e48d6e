"""Buckets, objects, uploads and access keys, as functions over a catalog session."""
