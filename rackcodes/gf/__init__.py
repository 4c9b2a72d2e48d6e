"""Arithmetic over GF(256): the field, the kernel, linear algebra and fingerprints."""
