"""The first catalog."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

INT, TEXT, BLOB = sa.BigInteger(), sa.Text(), sa.LargeBinary()
REAL: sa.Double[float] = sa.Double()


def _table(name: str, key: int, /, **types: Any) -> sa.Table:
    columns = [
        sa.Column(column, kind, primary_key=i < key, nullable=False, autoincrement=False)
        for i, (column, kind) in enumerate(types.items())
    ]
    return op.create_table(name, *columns, sqlite_with_rowid=False)


def _index(table: str, *columns: str, where: str = "") -> None:
    condition = sa.text(where) if where else None
    name = f"{table}_by_{columns[0]}"
    op.create_index(name, table, columns, sqlite_where=condition, postgresql_where=condition)


def upgrade() -> None:
    stored = {"content": INT, "size": INT, "etag": TEXT, "modified": REAL, "attributes": BLOB}
    _table("buckets", 1, name=TEXT, code=BLOB, created=REAL, attributes=BLOB)
    _table("objects", 2, bucket=TEXT, key=BLOB, **stored)
    _table(
        "uploads", 3, bucket=TEXT, key=BLOB, id=BLOB, created=REAL, touched=REAL, attributes=BLOB
    )
    _index("uploads", "touched")
    _table("parts", 2, upload=BLOB, number=INT, **stored)
    _table("access_keys", 1, id=TEXT, access=TEXT, buckets=TEXT, created=REAL)

    span = {"segment": INT, "start": INT, "length": INT}
    _table("extents", 2, content=INT, position=INT, **span, bucket=TEXT, code=BLOB)
    _index("extents", "segment")
    _index("extents", "bucket", "code", "segment")
    coding = {"code": BLOB, "base": BLOB, "size": INT, "symbol_bytes": INT, "fingerprints": BLOB}
    _table("segments", 1, id=INT, **coding, note=BLOB, live_bytes=INT, dead_at=INT, sparse=INT)
    _index("segments", "dead_at", where="dead_at > 0")
    _index("segments", "base", "id", where="sparse = 1")
    _index("segments", "code", where="code <> base")
    copy = {"node": TEXT, "home": TEXT, "stamp": INT, "checksum": BLOB, "state": INT}
    _table("chunks", 2, segment=INT, slot=INT, **copy, spare=INT)
    _index("chunks", "node", "segment")
    _index("chunks", "segment", "state", where="state > 0")
    _table("codes", 1, digest=BLOB, name=TEXT, document=BLOB)
    _table("garbage", 2, node=TEXT, id=INT, names=TEXT)

    place = {"rack": TEXT, "cluster": TEXT, "url": TEXT, "keeper": TEXT}
    _table("nodes", 1, id=TEXT, **place, weight=REAL, position=INT, role=TEXT, disk=TEXT)
    _table("epochs", 1, id=INT, coordinator=TEXT, state=TEXT)
    _index("epochs", "state")
    _table("backups", 1, segment=INT, snapshot=INT, last=INT, size=INT)

    counters = _table("counters", 1, name=TEXT, value=INT)
    op.bulk_insert(counters, [{"name": "commit", "value": 0}])
    _table("identity", 1, name=TEXT, value=TEXT)
    _table("journal", 1, number=INT, at=REAL, urgent=INT, changes=BLOB)
    _table("coordinators", 1, id=TEXT, expires=REAL, horizon=INT, holds=BLOB, leads=INT)
    _table("repairs", 1, finished=REAL, summary=TEXT)
