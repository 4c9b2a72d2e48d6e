"""Everything that a node or a coordinator is told when it starts."""

import hmac
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from services.config.topology import Topology

MIB = 1024 * 1024
SMALL_OBJECT_BYTES = 256 * 1024
"""Up to this, a body is received outside the memory budget, and can be kept inline."""
DEFAULT_CODE = "clustered"
LOOPBACK = ("127.0.0.0/8", "::1")


@dataclass(frozen=True)
class Secrets:
    """Generated once per store. A node needs only the first two."""

    store_id: str
    """32 hex digits, written into every chunk. It is no secret, but can never change."""
    node_secret: str = field(repr=False)
    token: str = field(repr=False)
    access_key: str
    secret_key: str = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(
            store_id=secrets.token_hex(16),
            node_secret=secrets.token_hex(32),
            token=secrets.token_hex(24),
            access_key="RK" + secrets.token_hex(9).upper(),
            secret_key=secrets.token_hex(20),
        )


def metrics_token(node_secret: str) -> str:
    """It opens /_api/metrics on coordinators and nodes, and nothing else."""
    return hmac.digest(node_secret.encode(), b"rackstore metrics token", "sha256")[:24].hex()


@dataclass(frozen=True)
class Tls:
    """With a certificate and key a service speaks HTTPS. `ca` is what it trusts in nodes."""

    cert: Path | None = None
    key: Path | None = None
    ca: Path | None = None


@dataclass(frozen=True)
class LinkCaps:
    """Bytes per second in each direction, or 0 for no cap. See `services.faults.links`."""

    dir: Path
    rack_rate: float = 0
    cluster_rate: float = 0


@dataclass(frozen=True, kw_only=True)
class ServiceSettings:
    dir: Path
    host: str = "127.0.0.1"
    port: int
    tls: Tls = Tls()
    allow_faults: bool = False
    links: LinkCaps | None = None


@dataclass(frozen=True, kw_only=True)
class NodeSettings(ServiceSettings):
    id: str
    store_id: str
    node_secret: str = field(repr=False)
    reserve_bytes: int = 256 * MIB
    """Free space that only the catalog's chunks may use, so that deletes work on a full disk."""


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The coordinator's limits and intervals."""

    workers: int = 1
    """The processes that serve the port. Each has an equal share of `memory_bytes`."""
    memory_bytes: int = 192 * MIB
    """For segments being received, coded, sent or read. Past it, clients wait."""
    inline_bytes: int = 32 * 1024
    """Objects of up to this size are kept in their commit until they are packed. 0 for none."""
    grace_seconds: float = 600
    """How long a node may be down before its chunks are rebuilt elsewhere."""
    repair_rate: float = 0
    """Bytes rebuilt or moved per second, or 0 for no limit."""
    scrub_seconds: float = 7 * 86400
    """How often every chunk is verified."""
    sweep_seconds: float = 3600
    """How often nodes are searched for chunks that nothing refers to."""
    hold_seconds: float = 7 * 86400
    """How long such chunks are held before they are deleted, while there is room."""
    compact_seconds: float = 10
    """How often small and mostly dead segments are rewritten."""
    lease_seconds: float = 15
    """How long a silent coordinator keeps its leases and its unfinished writes."""
    stall_seconds: float = 60
    """How long a client may send or take nothing in the middle of a body."""
    upload_expiry_seconds: float = 7 * 86400
    """How long a multipart upload is kept after its last part."""
    lifecycle_day_seconds: float = 86400
    """The length of a day in lifecycle rules that are set from now on, for trying them out."""


@dataclass(frozen=True, kw_only=True)
class CoordinatorSettings(ServiceSettings):
    secrets: Secrets
    topology: Topology
    """Merged into the catalog at start: new nodes join, and known ones take their new URLs."""
    database_url: str = field(default="", repr=False)
    """A PostgreSQL URL; by default the catalog is an SQLite file in `dir`."""
    waits_for_catalog: bool = False
    """While PostgreSQL is not there, answer 503 and try again, rather than fail to start."""
    name: str = ""
    """What `status` calls it. By default its host's name and its port."""
    rack: str = ""
    """The rack or cluster that it runs in, whose nodes it prefers for reads."""
    default_code: str = DEFAULT_CODE
    allow_unsafe: bool = False
    """Buckets may take the default code even if it cannot survive the loss of a rack."""
    heal: bool = True
    trust_catalog: bool = False
    """Take the catalog for the store's latest although too few nodes are left to prove it."""
    region: str = "us-east-1"
    domain: str = "localhost"
    """`BUCKET.domain` addresses a bucket in the virtual-host style."""
    trusted_proxies: tuple[str, ...] = LOOPBACK
    """The addresses and networks whose X-Forwarded headers count."""
    tuning: Tuning = Tuning()
