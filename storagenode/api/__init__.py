"""The node's HTTP routes."""
