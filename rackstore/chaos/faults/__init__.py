"""What is done to the store under test. `harness` is the way in."""
