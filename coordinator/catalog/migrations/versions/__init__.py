"""One module per revision of the catalog. A released one never changes."""
