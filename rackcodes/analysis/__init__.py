"""What a code survives, by rank, and how durable that makes it."""
