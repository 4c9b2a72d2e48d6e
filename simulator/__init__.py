"""A whole store in one process, under faults that a seed decides. See docs/simulator.md."""
