"""Versions, object lock, lifecycle, and what each bucket holds.

No row is rewritten: an object becomes its key's null version by the new columns' defaults, and
keeps its seal.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from msgspec import msgpack

from coordinator.catalog.migrations.schema import BLOB, INT, REAL, TEXT, index, rewrite, table

revision = "0005"
down_revision = "0004"

Row = tuple[Any, ...]

_ADDED: dict[str, dict[str, Any]] = {
    "buckets": {
        "versioning": "",
        "object_lock": 0,
        "retention_mode": "",
        "retention_days": 0,
        "retention_years": 0,
        "lifecycle": 0,
        "quota_bytes": 0,
    },
    "objects": {"ordinal": 0, "is_null": 1, "storage_class": "", "due": 0.0},
    "uploads": {"due": 0.0},
    "extents": {"wanted": b""},
}
"""The new columns, with the values that old rows get."""

_COUNT = """
    INSERT INTO usage SELECT
        name,
        (SELECT count(*) FROM objects WHERE bucket = name),
        (SELECT coalesce(sum(size), 0) FROM objects WHERE bucket = name),
        0, 0, 0,
        (SELECT coalesce(sum(size), 0) FROM uploads JOIN parts ON upload = id WHERE bucket = name)
    FROM buckets
"""


def upgrade_change(name: str, present: bool, row: Row) -> tuple[str, bool, Row]:
    """A change of revision 0004, from a journal or a backup, as this revision has it."""
    return name, present, (*row, *_ADDED[name].values()) if present and name in _ADDED else row


def upgrade() -> None:
    for name, columns in _ADDED.items():
        for column, value in columns.items():
            op.add_column(name, _column(column, value))
    rewrite("journal", _journal)
    op.drop_index("extents_by_bucket")
    index("extents", "bucket", "wanted", "code", "segment")

    stored = {"content": INT, "size": INT, "etag": TEXT, "modified": REAL, "attributes": BLOB}
    state = {"is_null": INT, "storage_class": TEXT, "due": REAL, "superseded": REAL}
    version = {"bucket": TEXT, "key": BLOB, "ordinal": INT}
    table("versions", 3, **version, **stored, seal=INT, **state, is_marker=INT)
    index("versions", "is_null", "bucket", "key", where="is_null = 1")
    for name in ("objects", "versions", "uploads"):
        index(name, "due", where="due > 0")
    table("lifecycle_walks", 1, **version, upload=BLOB, in_uploads=INT)

    op.execute("CREATE TABLE were_damaged AS SELECT * FROM damaged_objects")
    op.drop_table("damaged_objects")
    table("damaged_objects", 3, **version, cause=TEXT)
    op.execute("INSERT INTO damaged_objects SELECT bucket, key, 0, cause FROM were_damaged")
    op.drop_table("were_damaged")

    current = {"objects": INT, "size_bytes": INT}
    others = {"noncurrent_versions": INT, "noncurrent_bytes": INT, "delete_markers": INT}
    table("usage", 1, bucket=TEXT, **current, **others, upload_bytes=INT)
    op.execute(_COUNT)


def _column(name: str, value: Any) -> sa.Column[Any]:
    if isinstance(value, bytes):
        empty = "X''" if op.get_bind().dialect.name == "sqlite" else "''"
        return sa.Column(name, BLOB, nullable=False, server_default=sa.text(empty))
    kind: Any = {str: TEXT, int: INT, float: REAL}[type(value)]
    return sa.Column(name, kind, nullable=False, server_default=str(value))


def _journal(row: Row) -> Row:
    """Commits that are not in the store yet will be shipped under this revision."""
    changes = msgpack.decode(row[-1], type=list[tuple[str, bool, Row]])
    return (*row[:-1], msgpack.encode([upgrade_change(*change) for change in changes]))
