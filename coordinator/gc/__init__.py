"""Garbage collection: dead segments, sparse segments and orphans."""
