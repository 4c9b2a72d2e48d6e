"""What a code survives, how durable it is, and its explanation."""
