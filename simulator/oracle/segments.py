"""What the live segments are. The oracle takes that from the catalog, but never where their
chunks lie, nor whether they are sound."""

import sqlite3
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from rackcodes.code import Code
from rackcodes.serial import load_code
from simulator.oracle.census import Content, Copy

_COUNTER = "SELECT value FROM counters WHERE name = ?"
_LIVE = """
    SELECT id, code FROM segments
    WHERE id IN (SELECT segment FROM extents) OR id IN (SELECT segment FROM backups)
"""
_CHECKSUMS = "SELECT segment, checksum FROM chunks ORDER BY segment, slot"
_CODE = "SELECT document FROM codes WHERE digest = ?"
_SEGMENT = "SELECT 1 FROM segments WHERE id = ?"
_EPOCH = "SELECT 1 FROM epochs WHERE id = ?"
_TO_GO = """
    SELECT 1 FROM garbage WHERE node = ?1 AND instr(names, ?2)
    UNION ALL SELECT 1 FROM orphans WHERE node = ?1 AND name = ?2
"""
_DISKS = "SELECT id, disk FROM nodes"
_DRAINED = "SELECT id FROM nodes WHERE role = 'drained'"
_OF_OBJECT = """
    SELECT segment FROM objects JOIN extents USING (content)
    WHERE objects.bucket = ? AND key = ?
"""


@dataclass(frozen=True)
class Segment:
    """Functional repair makes another: a copy from before it no longer fits its slot."""

    id: int
    checksums: tuple[bytes, ...]
    code: Code = field(compare=False)

    def has(self, content: Content) -> bool:
        return content.segment == self.id and self.checksums[content.slot] == content.checksum

    def __str__(self) -> str:
        return f"segment {self.id:016x} ({self.code.name})"


class CatalogView:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._connection: sqlite3.Connection | None = None
        self._codes: dict[bytes, Code] = {}

    def close(self) -> None:
        """Before the file is replaced."""
        if self._connection:
            self._connection.close()
        self._connection = None

    def commit(self) -> int:
        return self._counter("commit")

    def shipped(self) -> int:
        return self._counter("shipped")

    def live(self) -> dict[int, Segment]:
        checksums = defaultdict(list)
        for segment, checksum in self._query(_CHECKSUMS):
            checksums[segment].append(checksum)
        return {
            segment: Segment(segment, tuple(checksums[segment]), self._code(digest))
            for segment, digest in self._query(_LIVE).fetchall()
        }

    def disks(self) -> dict[str, str]:
        return dict(self._query(_DISKS).fetchall())

    def drained(self) -> set[str]:
        return {node for (node,) in self._query(_DRAINED)}

    def segments_of(self, bucket: str, key: str) -> list[int]:
        return [segment for (segment,) in self._query(_OF_OBJECT, bucket, key.encode())]

    def has_segment(self, segment: int) -> bool:
        return bool(self._query(_SEGMENT, segment).fetchall())

    def has_epoch(self, epoch: int) -> bool:
        return bool(self._query(_EPOCH, epoch).fetchall())

    def mentions(self, copy: Copy) -> bool:
        to_go = self._query(_TO_GO, copy.node, copy.path.rpartition("/")[2]).fetchall()
        return bool(to_go) or self.has_segment(copy.content.segment)

    def _counter(self, name: str) -> int:
        return max((value for (value,) in self._query(_COUNTER, name)), default=0)

    def _code(self, digest: bytes) -> Code:
        if digest not in self._codes:
            self._codes[digest] = _loaded(self._query(_CODE, digest).fetchone()[0])
        return self._codes[digest]

    def _query(self, text: str, *values: object) -> sqlite3.Cursor:
        self._connection = self._connection or sqlite3.connect(self._file)
        return self._connection.execute(text, values)


_loaded = lru_cache(maxsize=256)(load_code)
