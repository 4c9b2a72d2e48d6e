"""The `rackstore` command and the Python client."""
