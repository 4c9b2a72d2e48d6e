"""The node protocol, version 1: routes, headers and MessagePack messages. See docs/formats.md.

    PUT  /v1/chunks/NAME                   a whole chunk, head included -> 204, DISK, BOOT
    GET  /v1/chunks/NAME?checksum=&spans=  the bytes of the spans, joined -> CHECKSUM, TALLY
    GET  /v1/chunks?after=&catalog=        -> Listing
    POST /v1/steps      StepRequest        the step's symbols, joined -> CHECKSUM, TALLY
    POST /v1/rebuild    Rebuild            -> Rebuilt
    GET  /v1/received?job=                 -> Tally, what this node has pulled for the job so far
    POST /v1/check      Check              -> Checked
    POST /v1/describe   Names              -> list[Description]
    POST /v1/delete     Names              -> 204
    POST /v1/log        Append             -> 204
    GET  /v1/log?after=                    -> list[bytes], the records that end after that commit
    POST /v1/hello      Hello              -> Report
    GET  /v1/ping                          -> 204
    POST /v1/faults     Faults             -> 204, only where faults are allowed

Any other status carries a Failure. Every reply has a Content-Length, or is a 204. New fields
get defaults, and unknown ones are ignored, so that releases can be mixed during an upgrade.
"""

from typing import Annotated

from msgspec import Meta, Struct, field
from xxhash import xxh3_64_digest

from services.errors import BadRequest, Corrupt
from services.http.client import MAX_BODY_BYTES
from services.protocol.chunk import SUM_BYTES, ChunkName
from services.traffic import Tally

TO = "x-rackstore-to"
"""`STORE/NODE`: whom the caller means to reach. Anyone else refuses."""
FROM = "x-rackstore-from"
"""The calling node; absent for the coordinator."""
DISK = "x-rackstore-disk"
BOOT = "x-rackstore-boot"
RESERVE = "x-rackstore-reserve"
"""On a PUT, with the value 1: this data chunk may use three quarters of the node's reserve."""
CHECKSUM = "x-rackstore-checksum"
"""XXH3-64 of the reply's body, in hex."""
TALLY = "x-rackstore-tally"
"""A Tally as JSON: what moved to make this reply, the reply itself aside."""

MAX_MESSAGE_BYTES = MAX_BODY_BYTES
MAX_NAMES = 2000
"""The most chunks in one Check, Names or Listing."""
MAX_SPANS = 512
MAX_PLAN_DEPTH = 64
MAX_PLAN_STEPS = 20_000
MAX_TERM_LENGTH = 32
MAX_LOG_BYTES = 16 * 1024 * 1024

Count = Annotated[int, Meta(ge=0)]
Term = Annotated[str, Meta(max_length=MAX_TERM_LENGTH, pattern=r"\A[\x00-\x7f]*\Z")]
"""Names one stretch of a catalog's history. Nodes only compare it."""


class ChunkRef(Struct, frozen=True):
    name: str
    checksum: bytes
    """As the catalog has it. A chunk with any other is corrupt."""


def parse_ref(chunk: ChunkRef) -> ChunkName:
    if len(chunk.checksum) != SUM_BYTES:
        raise BadRequest(f"a chunk's checksum has {SUM_BYTES} bytes, not {len(chunk.checksum)}")
    return ChunkName.parse(chunk.name)


class Step(Struct, frozen=True, omit_defaults=True):
    """`rackcodes.plan.Step` with nodes for slots."""

    node: str
    width: Count
    """The number of symbols in the result."""
    chunk: ChunkRef | None = None
    reads: tuple[Count, ...] = ()
    inputs: tuple["Step", ...] = ()
    matrix: bytes | None = None
    """`width` rows, one after another."""
    shared_id: Count = 0
    uses: Count = 1
    """Above 1, the step's node keeps each slice of the result, under the job and `shared_id`,
    for that many takers. Only the first taker is given its tally."""


class StepRequest(Struct, frozen=True):
    """Run a step on the columns from `start` up to `stop` of its symbols."""

    job: str
    step: Step
    start: Count
    stop: Count


class Rebuild(Struct, frozen=True):
    """Run `step` here, slice by slice, check the result, and keep it as the chunk `name`."""

    job: str
    step: Step
    name: str
    code: bytes
    segment_bytes: Count
    symbol_bytes: Count
    slice_bytes: Count
    """Columns per slice: a whole number of pieces, and the same for every root of a job."""
    checksum: bytes | None = None
    fingerprints: bytes | None = None
    """Those of the α symbols, joined. They take the checksum's place in functional repair."""
    note: bytes = b""
    keep: bool = True
    """False only checks, which tells whether a helper sends what it should."""


class Rebuilt(Struct, frozen=True):
    checksum: bytes
    disk: str
    tally: Tally


class Check(Struct, frozen=True):
    """Look for these chunks. Those that fail their own checksums go to quarantine."""

    chunks: Annotated[list[ChunkRef], Meta(max_length=MAX_NAMES)]
    read_all: bool
    """Verify every piece; otherwise only the head and the length."""
    sync: bool = False
    """Also make each durable, as one from a write that was never answered may not be."""


class Checked(Struct, frozen=True):
    absent: list[str]
    corrupt: list[str]
    """Damaged, unreadable, or with another checksum than was asked for."""
    disk_read_bytes: int


class Names(Struct, frozen=True):
    names: Annotated[list[str], Meta(max_length=MAX_NAMES)]


class Listing(Struct, frozen=True):
    """The next names after `after`, sorted as text; an empty list is the end.

    `catalog=1` lists the chunks of the catalog's segments, `catalog=0` all others.
    """

    names: list[str]


class Description(Struct, frozen=True):
    name: str
    head: bytes
    """Chunks that are absent or unreadable, or whose head is damaged, are left out."""


class Peer(Struct, frozen=True):
    id: str
    url: str
    rack: str
    cluster: str


class Hello(Struct, frozen=True):
    """The coordinator's heartbeat."""

    mark: int = 0
    """The catalog's commit number. With `term` it makes a mark, which the node adopts, durably
    before it answers, if the number is above its own and the history is the one it knows. So a
    catalog that has gone back in time, or has forked, gives itself away."""
    peers_version: str = ""
    peers: list[Peer] | None = None
    """Sent only after a Report has shown another version."""
    term: Term = ""
    follows_mark: int = 0
    follows_term: Term = ""
    """A mark that the catalog's history has passed through. A node in another term than `term`
    adopts the new mark only if this is exactly its own."""
    shipped: int = 0
    """As in `Append`."""


class Append(Struct, frozen=True):
    """Commits for the node's log. It takes them, and their mark, on the terms of a `Hello`."""

    mark: Count
    term: Term
    follows_mark: Count
    follows_term: Term
    shipped: Count
    """The backups have every commit up to this one, so the log need not keep those."""
    record: bytes
    """Opaque to nodes, but made by `with_checksum`."""


def with_checksum(content: bytes) -> bytes:
    return content + xxh3_64_digest(content)


def without_checksum(record: bytes) -> memoryview:
    content = memoryview(record)[:-SUM_BYTES]
    if record[-SUM_BYTES:] != xxh3_64_digest(content):
        raise Corrupt("the log's record fails its checksum")
    return content


class Report(Struct, frozen=True):
    disk: str
    """Drawn when the node's folder is first used: a wiped node comes back with another."""
    boot: str
    """Drawn at every start."""
    mark: int
    peers_version: str
    used_bytes: int
    """In this node's chunks."""
    free_bytes: int
    capacity_bytes: int
    full: bool
    pid: int
    dir: str
    term: str = ""
    """With `mark`, the mark that the node has after this hello."""
    resumes: str = ""
    """The `boot` of the previous run, if the folder is as that run's clean stop left it."""
    fault: str = ""
    """The cause, while the disk as a whole cannot be relied on. A full disk has no fault."""
    reserve_bytes: int = 0
    """How much of the disk the node keeps free of ordinary data chunks."""


class Faults(Struct, frozen=True):
    """The faults that a node plays out from now on; `Faults()` ends them all."""

    delay_seconds: float = 0
    """Before every answer."""
    island: list[str] | None = None
    """Only these nodes reach it and are reached by it. Other requests hang."""
    full: bool = False
    lie: bool = False
    """Results of steps are wrong, under a checksum that fits them."""
    corrupt_chunks: Count = 0
    """Done once: flip one bit on disk in up to this many chunks."""


class Failure(Struct, frozen=True):
    """A `NodeError` in transit."""

    kind: str
    message: str
    node: str = ""
    chunk: str = ""
    tally: Tally = field(default_factory=Tally)
