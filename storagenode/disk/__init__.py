"""The disk in service: verified reads, durable writes, space and health."""
