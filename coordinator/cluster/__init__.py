"""Who is up, where chunks belong, and how coordinators keep out of each other's way."""
