"""Erasure codes for racks, as data: generators, groupings of slots and repair plans."""
