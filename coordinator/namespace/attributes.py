"""What the `attributes` column of each namespace row holds.

Each is a MessagePack map that leaves out defaults, and no bytes at all if everything is default.
A later release may add fields that have defaults; it never renames or reuses one.
"""

from typing import NamedTuple

from msgspec import Struct, msgpack

Pairs = tuple[tuple[str, str], ...]


class Checksum(NamedTuple):
    algorithm: str
    digest: bytes
    parts: int = 0
    """If not 0, the digest is of the digests of this many parts, and not of the bytes."""


class PartSummary(NamedTuple):
    """What an object remembers of a part that it was made from."""

    number: int
    size: int
    md5: bytes
    digest: bytes
    """By the algorithm of the object's checksum; empty if it has none."""


GOVERNANCE, COMPLIANCE = "GOVERNANCE", "COMPLIANCE"
ON, OFF = "ON", "OFF"


class Lock(NamedTuple):
    """A version's retention and legal hold."""

    mode: str = ""
    """GOVERNANCE or COMPLIANCE, if it has a retention."""
    until: float = 0.0
    hold: str = ""
    """ON or OFF, once it has been set."""


NO_LOCK = Lock()


class Attributes(Struct, frozen=True, omit_defaults=True):
    """A bucket has only tags and a part only a checksum. An upload has what its object will."""

    headers: Pairs = ()
    """Content headers and user metadata: names in lower case, values read as Latin-1."""
    tags: Pairs = ()
    checksum: Checksum | None = None
    algorithm: str = ""
    """An upload's: the checksum that each of its parts gets."""
    composite: bool = False
    """An upload's: whether its object's checksum will be of the parts' digests."""
    upload: bytes = b""
    """The upload that made the object, so that a repeated completion is recognised."""
    packed_parts: bytes = b""
    """Encoded apart, since there may be 10,000 and few requests need them."""
    conditions: Pairs = ()
    """An upload's: the `If-*` headers that it began with, which have to hold at its end too."""
    lock: Lock = NO_LOCK

    @property
    def parts(self) -> list[PartSummary]:
        return _PARTS.decode(self.packed_parts) if self.packed_parts else []

    def checksum_of(self, part: PartSummary) -> Checksum | None:
        known = self.checksum if part.digest else None
        return Checksum(known.algorithm, part.digest) if known else None

    def pack(self) -> bytes:
        return b"" if self == _NONE else msgpack.encode(self)


_NONE = Attributes()
_ATTRIBUTES = msgpack.Decoder(Attributes)
_PARTS = msgpack.Decoder(list[PartSummary])


def unpack(column: bytes) -> Attributes:
    return _ATTRIBUTES.decode(column) if column else _NONE


def pack_parts(parts: list[PartSummary]) -> bytes:
    return msgpack.encode(parts)
