"""The repair planner and its strategies."""
