"""One segment at a time: its rows, storing it on the nodes, and fetching from it."""
