"""Encoding, decoding and read plans."""
