"""The arithmetic of AWS signatures, versions 2 and 4."""
