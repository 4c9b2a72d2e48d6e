"""Objects' bytes: cutting bodies into segments, streaming extents, rewriting them."""
