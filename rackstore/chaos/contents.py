"""The objects' bytes. Each is a window on one seeded pool, so none is generated or kept twice."""

import hashlib
from random import Random
from typing import NamedTuple

from rackcodes.code import Code
from rackcodes.codec.coding import symbol_size
from services.config.settings import MIB

POOL_BYTES = 12 * MIB
MIN_PART_BYTES = 5 * MIB
"""S3's least size for every part but the last."""


class Content(NamedTuple):
    etag: str
    parts: list[memoryview]


class Contents:
    def __init__(self, seed: int, code: Code) -> None:
        self._pool = memoryview(Random(seed).randbytes(POOL_BYTES))
        self._code = code
        self._by_etag: dict[str, memoryview] = {}

    def bytes_of(self, etag: str) -> memoryview | None:
        """None if no client has made an object with this ETag."""
        return self._by_etag.get(etag)

    def whole(self, random: Random, size: int) -> Content:
        data = self._window(random, size)
        etag = _md5(data).hex()
        self._by_etag[etag] = data
        return Content(etag, [data])

    def in_parts(self, random: Random, sizes: list[int]) -> Content:
        data, parts, at = self._window(random, sum(sizes)), [], 0
        for size in sizes:
            parts.append(data[at : at + size])
            at += size
        etag = f"{_md5(b''.join(map(_md5, parts))).hex()}-{len(parts)}"
        self._by_etag[etag] = data
        return Content(etag, parts)

    def any_size(self, random: Random) -> int:
        """Mostly small enough to share a segment, often on an edge, now and then several MiB."""
        draw, edge = random.random(), random.randint(-1, 1)
        if draw < 0.05:
            return 0
        if draw < 0.60:
            return int(2 ** random.uniform(0, 16))
        if draw < 0.75:
            return (1 << random.randint(1, 18)) + edge
        if draw < 0.98:
            symbol = symbol_size(self._code, int(2 ** random.uniform(8, 19.5)))
            return self._code.data_symbols * symbol + edge
        return random.randint(MIB, 6 * MIB)

    def any_range(self, random: Random, size: int) -> range:
        """Of an object of this size, which is not 0. Half start beside a symbol's edge."""
        start = random.randrange(size)
        if random.random() < 0.5:
            start -= start % symbol_size(self._code, size) + random.randint(-1, 1)
        start = min(max(start, 0), size - 1)
        return range(start, start + int(2 ** random.uniform(0, 19)))

    def _window(self, random: Random, size: int) -> memoryview:
        start = random.randrange(POOL_BYTES - size)
        return self._pool[start : start + size]


def _md5(data: bytes | memoryview) -> bytes:
    return hashlib.md5(data, usedforsecurity=False).digest()
