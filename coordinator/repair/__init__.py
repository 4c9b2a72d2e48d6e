"""Finding what is lost, and rebuilding it."""
