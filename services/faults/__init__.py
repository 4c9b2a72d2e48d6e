"""Faults that both services can play: crash points and capped links."""
