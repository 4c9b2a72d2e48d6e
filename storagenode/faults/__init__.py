"""Faults that a node plays on request."""
