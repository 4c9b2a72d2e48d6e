"""The coordinator: catalog, placement, reads and writes, healing, and the HTTP fronts."""
