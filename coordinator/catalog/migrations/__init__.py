"""The Alembic environment and revisions, for SQLite and PostgreSQL alike."""
