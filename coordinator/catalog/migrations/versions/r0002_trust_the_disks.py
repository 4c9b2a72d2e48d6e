"""Terms, seals, spares, held orphans, and the state of background work.

Nothing here reads the nodes. Their surveys, which a node with no recorded boot is given, find
the spares again and fill the repair queue.
"""

from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from alembic import op
from msgspec import msgpack

from coordinator.catalog.migrations.schema import BLOB, INT, REAL, TEXT, index, rewrite, table
from coordinator.catalog.seals import seal_of

revision = "0002"
down_revision = "0001"

Row = tuple[Any, ...]


def _segment(row: Row) -> Row:
    *fixed, live_bytes, dead_at, sparse = row
    is_users, size = row[0] % 2 == 0, row[3]
    if is_users and not sparse and 0 < 16 * live_bytes <= 15 * size:
        sparse = 2
    return (*fixed, live_bytes, dead_at, sparse, seal_of(row[:5]))


_ROWS: dict[str, Callable[[Row], Row]] = {
    "objects": lambda row: (*row, seal_of(row[:4])),
    "parts": lambda row: (*row, seal_of(row[:4])),
    "extents": lambda row: (*row, seal_of(row[:5])),
    "segments": _segment,
    "chunks": lambda row: row[:7],
    "nodes": lambda row: (*row, ""),
}


def upgrade_change(name: str, present: bool, row: Row) -> tuple[str, bool, Row]:
    """A change of revision 0001, from a journal or a backup, as this revision has it."""
    return name, present, _ROWS[name](row) if present and name in _ROWS else row


def upgrade() -> None:
    op.drop_index("chunks_by_segment")
    op.drop_index("segments_by_base")
    op.execute("ALTER TABLE chunks DROP COLUMN spare")
    op.add_column("nodes", sa.Column("boot", TEXT, nullable=False, server_default=""))
    for name in ("objects", "parts", "extents", "segments"):
        op.add_column(name, sa.Column("seal", INT, nullable=False, server_default="0"))
        rewrite(name, lambda row, name=name: _ROWS[name](row[:-1]))  # type: ignore[misc]
    rewrite("journal", _journal)
    index("segments", "sparse", "base", "id", where="sparse > 0")
    op.execute("DELETE FROM counters WHERE name LIKE 'scrub-%' OR name LIKE 'survey:%'")

    table("terms", 1, began=INT, id=TEXT, recovered=INT)
    table("spares", 4, segment=INT, slot=INT, node=TEXT, stamp=INT, since=INT, going=INT)
    index("spares", "node", "segment")
    table("orphans", 2, node=TEXT, name=TEXT, found=REAL)
    index("orphans", "found")
    turn = {"state": INT, "urgency": INT, "queued": REAL, "due": REAL, "attempts": INT}
    counts = {"lost": INT, "away": INT, "unrecoverable": INT, "size_bytes": INT}
    table("repair_queue", 1, segment=INT, **turn, **counts)
    index("repair_queue", "state", "urgency", "segment")
    index("repair_queue", "due", where="due > 0")
    table("standings", 1, node=TEXT, standing=TEXT, walked=INT)
    table("surveys", 1, node=TEXT, asked=INT, segment=INT, slot=INT)
    round_ = {"started": REAL, "verified": REAL, "done": INT, "total": INT}
    table("scrubs", 1, subject=TEXT, **round_, cursor=BLOB)
    table("damaged_objects", 2, bucket=TEXT, key=BLOB, cause=TEXT)


def _journal(row: Row) -> Row:
    """Commits that are not in the store yet will be shipped under this revision."""
    changes = msgpack.decode(row[-1], type=list[tuple[str, bool, Row]])
    return (*row[:-1], msgpack.encode([upgrade_change(*change) for change in changes]))
