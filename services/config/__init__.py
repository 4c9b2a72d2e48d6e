"""Settings and topologies."""
