"""Commands that run a store or its services, and those that work on a stopped one."""
