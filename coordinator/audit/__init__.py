"""Verifying that the disks hold what the catalog believes, and that its rows are sound."""
