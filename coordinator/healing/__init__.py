"""Background work. Each kind is a bounded step that the runner repeats and a test can call."""
