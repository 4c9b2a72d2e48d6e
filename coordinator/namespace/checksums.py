"""S3's checksums: computing them, writing them, and joining those of parts."""

import hashlib
import zlib
from base64 import b64encode
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import xxhash

from coordinator.namespace.attributes import Checksum, PartSummary
from services.http.client import Bytes

CRC_BYTES = {"CRC32": 4, "CRC32C": 4, "CRC64NVME": 8}
_HASHES: dict[str, Callable[[], "Hasher"]] = {
    "MD5": partial(hashlib.md5, usedforsecurity=False),
    "SHA1": hashlib.sha1,
    "SHA256": hashlib.sha256,
    "SHA512": hashlib.sha512,
    "XXHASH64": xxhash.xxh64,
    "XXHASH3": xxhash.xxh3_64,
    "XXHASH128": xxhash.xxh3_128,
}
ALGORITHMS = (*CRC_BYTES, *_HASHES)


class StatedChecksum(NamedTuple):
    """As a client wrote it."""

    algorithm: str
    text: str


class Hasher(Protocol):
    def update(self, data: Bytes, /) -> None: ...

    def digest(self) -> bytes: ...


class _Crc:
    def __init__(self, algorithm: str) -> None:
        self._step: Callable[[Bytes, int], int] = (
            zlib.crc32 if algorithm == "CRC32" else _native(algorithm.lower())
        )
        self._value, self._length = 0, CRC_BYTES[algorithm]

    def update(self, data: Bytes, /) -> None:
        self._value = self._step(data, self._value)

    def digest(self) -> bytes:
        return self._value.to_bytes(self._length)


def new_hasher(algorithm: str) -> Hasher:
    return _Crc(algorithm) if algorithm in CRC_BYTES else _HASHES[algorithm]()


def as_text(checksum: Checksum) -> str:
    text = b64encode(checksum.digest).decode()
    return f"{text}-{checksum.parts}" if checksum.parts else text


def join(algorithm: str, composite: bool, parts: Sequence[PartSummary]) -> Checksum:
    """An object's checksum from its parts'. Only a CRC can be other than composite."""
    if composite:
        hasher = new_hasher(algorithm)
        hasher.update(b"".join(part.digest for part in parts))
        return Checksum(algorithm, hasher.digest(), len(parts))
    combine, value = _native(f"combine_{algorithm.lower()}"), 0
    for part in parts:
        value = combine(value, int.from_bytes(part.digest), part.size)
    return Checksum(algorithm, value.to_bytes(CRC_BYTES[algorithm]))


def _native(name: str) -> Any:
    # awscrt is large, and most clients never ask for what only it can do.
    from awscrt import checksums

    return getattr(checksums, name)
