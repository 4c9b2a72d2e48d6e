"""The first catalog."""

from alembic import op

from coordinator.catalog.migrations.schema import BLOB, INT, REAL, TEXT, index, table

revision = "0001"
down_revision = None


def upgrade() -> None:
    stored = {"content": INT, "size": INT, "etag": TEXT, "modified": REAL, "attributes": BLOB}
    table("buckets", 1, name=TEXT, code=BLOB, created=REAL, attributes=BLOB)
    table("objects", 2, bucket=TEXT, key=BLOB, **stored)
    table("uploads", 3, bucket=TEXT, key=BLOB, id=BLOB, created=REAL, touched=REAL, attributes=BLOB)
    index("uploads", "touched")
    table("parts", 2, upload=BLOB, number=INT, **stored)
    table("access_keys", 1, id=TEXT, access=TEXT, buckets=TEXT, created=REAL)

    span = {"segment": INT, "start": INT, "length": INT}
    table("extents", 2, content=INT, position=INT, **span, bucket=TEXT, code=BLOB)
    index("extents", "segment")
    index("extents", "bucket", "code", "segment")
    coding = {"code": BLOB, "base": BLOB, "size": INT, "symbol_bytes": INT, "fingerprints": BLOB}
    table("segments", 1, id=INT, **coding, note=BLOB, live_bytes=INT, dead_at=INT, sparse=INT)
    index("segments", "dead_at", where="dead_at > 0")
    index("segments", "base", "id", where="sparse = 1")
    index("segments", "code", where="code <> base")
    copy = {"node": TEXT, "home": TEXT, "stamp": INT, "checksum": BLOB, "state": INT}
    table("chunks", 2, segment=INT, slot=INT, **copy, spare=INT)
    index("chunks", "node", "segment")
    index("chunks", "segment", "state", where="state > 0")
    table("codes", 1, digest=BLOB, name=TEXT, document=BLOB)
    table("garbage", 2, node=TEXT, id=INT, names=TEXT)

    place = {"rack": TEXT, "cluster": TEXT, "url": TEXT, "keeper": TEXT}
    table("nodes", 1, id=TEXT, **place, weight=REAL, position=INT, role=TEXT, disk=TEXT)
    table("epochs", 1, id=INT, coordinator=TEXT, state=TEXT)
    index("epochs", "state")
    table("backups", 1, segment=INT, snapshot=INT, last=INT, size=INT)

    counters = table("counters", 1, name=TEXT, value=INT)
    op.bulk_insert(counters, [{"name": "commit", "value": 0}])
    table("identity", 1, name=TEXT, value=TEXT)
    table("journal", 1, number=INT, at=REAL, urgent=INT, changes=BLOB)
    table("coordinators", 1, id=TEXT, expires=REAL, horizon=INT, holds=BLOB, leads=INT)
    table("repairs", 1, finished=REAL, summary=TEXT)
