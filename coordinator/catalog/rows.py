"""Every table of the catalog. A change here needs a revision under `migrations/versions`.

For the field `seal`, see `seals`.
"""

from typing import NamedTuple

from coordinator.catalog.table import table

# The namespace.

ENABLED, SUSPENDED = "Enabled", "Suspended"


@table("buckets")
class BucketRow(NamedTuple):
    name: str
    code: bytes
    """The digest of the code that its data is to have."""
    created: float
    attributes: bytes = b""
    versioning: str = ""
    """ENABLED or SUSPENDED, once it has been set."""
    object_lock: int = 0
    """1 if its versions can be locked. It never goes back to 0."""
    retention_mode: str = ""
    """With one of the next two, the retention of new versions that ask for none."""
    retention_days: int = 0
    retention_years: int = 0
    lifecycle: int = 0
    """1 if it has lifecycle rules among its settings."""
    quota_bytes: int = 0
    """0 for no limit."""


@table("bucket_settings", key=2)
class BucketSettingRow(NamedTuple):
    """One of a bucket's documents, such as its policy; see `coordinator.namespace.settings`."""

    bucket: str
    name: str
    document: bytes


@table("objects", key=2, indexes=["due where due > 0"])
class ObjectRow(NamedTuple):
    """A key's current version, unless that is a delete marker."""

    bucket: str
    key: bytes
    """UTF-8, kept as bytes so that every database sorts it the same way."""
    content: int
    """The owner of its extents or its inline body; 0 for an empty object."""
    size: int
    etag: str
    modified: float
    attributes: bytes
    seal: int = 0
    ordinal: int = 0
    """Sorts a key's versions, newest first: minus an id, or 0 from before versioning was set."""
    is_null: int = 1
    """1 if its version id is `null`. Any other is made from the ordinal."""
    storage_class: str = ""
    """The code that a lifecycle rule has moved it to, as the rule spelt it."""
    due: float = 0.0
    """No lifecycle rule has work on it before this time; 0 if none has any in sight."""


@table("versions", key=3, indexes=["due where due > 0", "is_null, bucket, key where is_null = 1"])
class VersionRow(NamedTuple):
    """A noncurrent version or a delete marker. The fields that an object has mean the same."""

    bucket: str
    key: bytes
    ordinal: int
    content: int = 0
    size: int = 0
    etag: str = ""
    modified: float = 0.0
    attributes: bytes = b""
    seal: int = 0
    is_null: int = 1
    storage_class: str = ""
    due: float = 0.0
    superseded: float = 0.0
    """When it became noncurrent; 0 if it is its key's latest."""
    is_marker: int = 0


@table("lifecycle_walks")
class WalkRow(NamedTuple):
    """A bucket whose rules have changed, and how far its rows have been given their due times."""

    bucket: str
    key: bytes = b""
    ordinal: int = 0
    upload: bytes = b""
    in_uploads: int = 0
    """1 once it is through with the versions."""


@table("uploads", key=3, indexes=["touched", "due where due > 0"])
class UploadRow(NamedTuple):
    bucket: str
    key: bytes
    id: bytes
    created: float
    touched: float
    attributes: bytes
    due: float = 0.0
    """When a lifecycle rule aborts it, or 0."""


@table("parts", key=2)
class PartRow(NamedTuple):
    upload: bytes
    number: int
    content: int
    size: int
    etag: str
    modified: float
    attributes: bytes
    seal: int = 0


@table("access_keys")
class AccessKeyRow(NamedTuple):
    """Its secret is derived from the store's and is kept nowhere."""

    id: str
    access: str
    buckets: str
    created: float


# Where bytes are.


@table("extents", key=2, indexes=["segment", "bucket, wanted, code, segment"])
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
    """The segment's base code. Where that is not the one wanted, the extent is to be recoded."""
    seal: int = 0
    wanted: bytes = b""
    """The digest of the code that a lifecycle rule has named; empty for the bucket's."""


@table("bodies", wide=True)
class BodyRow(NamedTuple):
    """A small object's bytes, which stand in for its extents until they are packed."""

    content: int
    bucket: str
    wanted: bytes
    """As an extent's."""
    seal: int
    data: bytes


MOSTLY_DEAD, PARTLY_DEAD = 1, 2


@table(
    "segments",
    indexes=[
        "dead_at where dead_at > 0",
        "sparse, base, id where sparse > 0",
        "code where code <> base",
    ],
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
    """MOSTLY_DEAD, which includes small, is worth compacting; PARTLY_DEAD only on a full disk."""
    seal: int = 0


AT_HOME, AWAY, LOST = range(3)


@table("chunks", key=2, indexes=["node, segment"])
class ChunkRow(NamedTuple):
    """The copy of a slot that counts."""

    segment: int
    slot: int
    node: str
    home: str
    stamp: int
    checksum: bytes
    state: int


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
    """From the commit that must be in the store's backup first, or negative if none must."""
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
    boot: str = ""
    """The node's latest run."""


OPEN, CLOSED, KEPT = "open", "closed", "kept"


@table("epochs", indexes=["state"])
class EpochRow(NamedTuple):
    """A range of ids and stamps. Chunks can enter the catalog only while theirs is open, and be
    swept only once it is closed. One whose end was lost with a catalog is kept: neither."""

    id: int
    coordinator: str
    state: str


@table("terms")
class TermRow(NamedTuple):
    """A stretch of the catalog's history; see `history`."""

    began: int
    id: str
    recovered: int = 0
    """1 if `recover` began it, and so settled whatever came before."""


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


@table("usage", journaled=False)
class UsageRow(NamedTuple):
    """What a bucket holds; see `usage`."""

    bucket: str
    objects: int = 0
    size_bytes: int = 0
    noncurrent_versions: int = 0
    noncurrent_bytes: int = 0
    delete_markers: int = 0
    upload_bytes: int = 0
    """In the parts of unfinished uploads."""


@table("identity", journaled=False)
class IdentityRow(NamedTuple):
    name: str
    value: str


@table("journal", journaled=False, wide=True)
class JournalRow(NamedTuple):
    """The changes of one commit, until a backup in the store has them."""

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
    name: str = ""
    rack: str = ""
    renewed: float = 0.0


@table("repairs", journaled=False)
class RepairRow(NamedTuple):
    finished: float
    summary: str


# What background work has found and has yet to do. Surveys and sweeps find it again.


@table("spares", key=4, indexes=["node, segment"], journaled=False)
class SpareRow(NamedTuple):
    """A further copy of a slot. It is not counted on until it has been verified."""

    segment: int
    slot: int
    node: str
    stamp: int
    since: int
    """The commit that must be in the store's backup before it may go."""
    going: int = 0
    """1 once its deletion may be under way. It can still be read, but never count again."""


@table("orphans", key=2, indexes=["found"], journaled=False)
class OrphanRow(NamedTuple):
    """A chunk of no known segment, held for a while before it becomes garbage."""

    node: str
    name: str
    found: float


@table("repair_queue", indexes=["state, urgency, segment", "due where due > 0"], journaled=False)
class QueueRow(NamedTuple):
    """See `coordinator.segments.queue`."""

    segment: int
    state: int = 0
    urgency: int = 0
    queued: float = 0.0
    due: float = 0.0
    attempts: int = 0
    """Turns that changed nothing, or ended with more chunks lost."""
    lost: int = 0
    away: int = 0
    unrecoverable: int = 0
    """1 if too few of its chunks are within reach."""
    size_bytes: int = 0
    """To be rebuilt or moved."""


@table("standings", journaled=False)
class StandingRow(NamedTuple):
    """See `coordinator.cluster.standing`."""

    node: str
    standing: str
    walked: int
    """The last of its segments that has been queued since it was written off, or -1 for all."""


@table("surveys", journaled=False)
class SurveyRow(NamedTuple):
    """A node whose chunks after this segment and slot have yet to be looked for."""

    node: str
    asked: int
    segment: int = 0
    slot: int = -1


@table("scrubs", journaled=False)
class ScrubRow(NamedTuple):
    """The current round over a node's chunks or, with an empty subject, over the objects' rows."""

    subject: str
    started: float
    verified: float
    """Everything has been written or verified since this time."""
    done: int
    total: int
    cursor: bytes
    """The key that it has come down to, or empty once the round has ended."""


@table("damaged_objects", key=3, journaled=False)
class DamagedObjectRow(NamedTuple):
    """A version whose rows, or its extents' or segments', a scrub has found damaged."""

    bucket: str
    key: bytes
    ordinal: int
    cause: str
