"""Combinatorial designs, constructed and validated."""
