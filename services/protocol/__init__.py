"""The chunk format, the node protocol and its client."""
