"""Arithmetic over GF(256): the field, its extensions, the kernel, linear algebra, fingerprints."""
