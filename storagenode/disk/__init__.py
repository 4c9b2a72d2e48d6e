"""The node's folder and the chunk files in it."""
