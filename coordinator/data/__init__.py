"""The data path: bytes in, coded segments on nodes, bytes out."""
