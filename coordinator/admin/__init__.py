"""The admin API under /_api. Routes are thin."""
