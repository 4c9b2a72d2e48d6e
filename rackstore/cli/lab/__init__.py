"""Commands that explain, choose and try out codes. None needs a store of the user's."""
