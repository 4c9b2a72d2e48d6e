"""A node's folder: its identity, mark, chunk directories, quarantine and ballast."""
