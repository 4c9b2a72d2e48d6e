"""The storage node: keeps chunks on one disk and runs the steps of plans."""
