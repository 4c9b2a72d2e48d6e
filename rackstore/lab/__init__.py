"""Choosing a code: predictions, the search, measured comparisons and the report."""
