"""AWS signatures, versions 2 and 4: their arithmetic, and what they carry in a query."""
