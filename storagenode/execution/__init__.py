"""Running the steps of plans, and keeping what they rebuild."""
