"""Commands on a running store: its health, its shape and its keys."""
