"""HTTP as both services speak it: the server, and the client for nodes."""
