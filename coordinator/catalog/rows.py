"""Every table of the catalog. A change here needs a revision under `migrations/versions`."""

from typing import NamedTuple

from coordinator.catalog.table import table

# The namespace.


@table("buckets")
class BucketRow(NamedTuple):
    name: str
    code: bytes
    """The digest of the code that its data is to have."""
    created: float
    attributes: bytes = b""


@table("objects", key=2)
class ObjectRow(NamedTuple):
    bucket: str
    key: bytes
    """UTF-8, kept as bytes so that every database sorts it the same way."""
    content: int
    """The owner of its extents; 0 for an empty object."""
    size: int
    etag: str
    modified: float
    attributes: bytes


@table("uploads", key=3, indexes=["touched"])
class UploadRow(NamedTuple):
    bucket: str
    key: bytes
    id: bytes
    created: float
    touched: float
    attributes: bytes


@table("parts", key=2)
class PartRow(NamedTuple):
    upload: bytes
    number: int
    content: int
    size: int
    etag: str
    modified: float
    attributes: bytes


@table("access_keys")
class AccessKeyRow(NamedTuple):
    """Its secret is derived from the store's and is kept nowhere."""

    id: str
    access: str
    buckets: str
    created: float


# Where bytes are.


@table("extents", key=2, indexes=["segment", "bucket, code, segment"])
class ExtentRow(NamedTuple):
    content: int
    position: int
    """Of its first byte in the object or part."""
    segment: int
    start: int
    """Of its first byte in the segment."""
    length: int
    bucket: str
    code: bytes
    """The segment's base code. Where that is not the bucket's, the extent is to be recoded."""


@table(
    "segments",
    indexes=["dead_at where dead_at > 0", "base, id where sparse = 1", "code where code <> base"],
)
class SegmentRow(NamedTuple):
    id: int
    code: bytes
    """The digest of its generator as it is now."""
    base: bytes
    """The digest that it was written with. Only functional repair makes the two differ."""
    size: int
    symbol_bytes: int
    fingerprints: bytes
    """Of the data symbols, for codes with functional repair."""
    note: bytes = b""
    """Set on the catalog's own segments; see `coordinator.backup.format`."""
    live_bytes: int = 0
    """The total length of the extents in it."""
    dead_at: int = 0
    """The commit that left it with no extents; 0 while it has some."""
    sparse: int = 0
    """1 if it is small or mostly dead, and so worth compacting."""


AT_HOME, AWAY, LOST = range(3)


@table("chunks", key=2, indexes=["node, segment", "segment, state where state > 0"])
class ChunkRow(NamedTuple):
    segment: int
    slot: int
    node: str
    home: str
    stamp: int
    checksum: bytes
    state: int
    spare: int = 0
    """The stamp of the copy that stayed on the home when that went down and the chunk was rebuilt
    elsewhere. It is not counted on, but is kept: the home may come back with it."""


@table("codes")
class CodeRow(NamedTuple):
    digest: bytes
    name: str
    document: bytes
    """The generator, the grouping and the repair table; see `rackcodes.serial`."""


@table("garbage", key=2)
class GarbageRow(NamedTuple):
    """Chunks that nothing refers to, or ever will, and that a node has yet to delete."""

    node: str
    id: int
    names: str


# The cluster.

ACTIVE, DRAINING, DRAINED = "active", "draining", "drained"


@table("nodes")
class NodeRow(NamedTuple):
    id: str
    rack: str
    cluster: str
    url: str
    keeper: str
    weight: float
    position: int
    """Its place in the topology as the operator wrote it."""
    role: str = ACTIVE
    disk: str = ""


OPEN, CLOSED, KEPT = "open", "closed", "kept"


@table("epochs", indexes=["state"])
class EpochRow(NamedTuple):
    """A range of ids and stamps. Chunks can enter the catalog only while theirs is open, and be
    swept only once it is closed. One whose end was lost with a catalog is kept: neither."""

    id: int
    coordinator: str
    state: str


@table("backups")
class BackupRow(NamedTuple):
    """A segment that holds a snapshot, or the journal, up to the commit `last`."""

    segment: int
    snapshot: int
    last: int
    size: int


# What a recovered catalog can do without.


@table("counters", journaled=False)
class CounterRow(NamedTuple):
    name: str
    value: int


@table("identity", journaled=False)
class IdentityRow(NamedTuple):
    name: str
    value: str


@table("journal", journaled=False)
class JournalRow(NamedTuple):
    """The changes of one commit, until they have been copied into the store."""

    number: int
    at: float
    urgent: int
    """0 for housekeeping that can wait for the next commit that matters."""
    changes: bytes


@table("coordinators", journaled=False)
class CoordinatorRow(NamedTuple):
    id: str
    expires: float
    horizon: int
    """Segments that died after this commit may be in use by it, besides those in `holds`."""
    holds: bytes
    leads: int
    """1 for the holder of the lease on background work."""


@table("repairs", journaled=False)
class RepairRow(NamedTuple):
    finished: float
    summary: str
