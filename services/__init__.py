"""What the node and the coordinator share: topology, wire protocol, client, settings."""
