"""The bounds and operating points of each paper, as exact functions."""
