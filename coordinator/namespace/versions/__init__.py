"""A key's versions: finding and changing them, their locks, and their lifecycle."""
