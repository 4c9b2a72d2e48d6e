"""How the catalog lies in the store, versions 1 and 2. See docs/catalog.md.

A backup is a zlib stream of frames, cut into parts of one segment each. A frame is a 4-byte
length and a MessagePack pair: a commit's number and its changes. A snapshot's rows all have the
number of the commit at which it began. Since version 2, the commits up to its last follow them.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import DecodeError, Raw, Struct, msgpack

from coordinator.catalog.engine import REVISION
from services.errors import Corrupt, SetupError

VERSION = 2
_LENGTH = struct.Struct("<I")
_INFLATE_BYTES = 1024 * 1024
UNDECODABLE = (DecodeError, UnicodeDecodeError, RecursionError)

_Frame = tuple[int, list[tuple[str, bool, tuple[Any, ...]]]]


class Note(Struct, frozen=True):
    """In the head of every chunk of a backup: all that it takes to use it with no catalog."""

    version: int
    revision: str
    """Of the catalog, which gives the meaning of the rows."""
    backup: int
    """The id of its first part's segment."""
    snapshot: bool
    first: int
    last: int
    """The commits that it covers."""
    shipped: int
    """The commit up to which earlier backups were complete. Recovery must get at least so far."""
    part: int
    parts: int
    data_symbols: int
    generator: bytes
    """A row of `data_symbols` bytes per slot; α is 1."""

    @property
    def is_consistent(self) -> bool:
        if self.data_symbols < 1 or len(self.generator) % self.data_symbols:
            return False
        slots = len(self.generator) // self.data_symbols
        return slots >= self.data_symbols and 0 <= self.part < self.parts


class _Versioned(Struct):
    version: int


def version_of(data: bytes | memoryview) -> int:
    return msgpack.decode(data, type=_Versioned).version


def require_known_revision(revision: str) -> None:
    if revision > REVISION:
        raise SetupError(
            f"the nodes hold a backup of catalog revision {revision}, from a newer release; "
            f"this one knows {REVISION}"
        )


def read_note(data: bytes) -> Note:
    """Raises `SetupError` for a later release's: to pass over it would lose what it holds."""
    try:
        if (version := version_of(data)) not in (1, VERSION):
            raise SetupError(
                f"the nodes hold a backup of format {version}, from a newer release; "
                f"this one reads up to format {VERSION}"
            )
        note = msgpack.decode(data, type=Note)
    except UNDECODABLE as error:
        raise Corrupt(f"the chunk's note is malformed: {error}") from None
    require_known_revision(note.revision)
    if not note.is_consistent:
        raise Corrupt("the chunk's note gives impossible numbers of parts or symbols")
    return note


class Packer:
    """Makes a stream, piece by piece."""

    def __init__(self) -> None:
        self._deflate = zlib.compressobj(1)

    def frame(self, number: int, changes: bytes) -> bytes:
        """`changes` are MessagePack already."""
        frame = msgpack.encode((number, Raw(changes)))
        return self._deflate.compress(_LENGTH.pack(len(frame)) + frame)

    def end(self) -> bytes:
        return self._deflate.flush()


def pack(commits: Iterable[tuple[int, bytes]]) -> Iterator[bytes]:
    packer = Packer()
    for number, changes in commits:
        yield packer.frame(number, changes)
    yield packer.end()


def unpack(pieces: Iterable[bytes]) -> Iterator[_Frame]:
    """The frames of a stream. Raises `ValueError` or `zlib.error` if it is not whole."""
    inflate, pending = zlib.decompressobj(), bytearray()
    for piece in pieces:
        while data := inflate.decompress(piece, _INFLATE_BYTES):
            piece = inflate.unconsumed_tail
            pending += data
            while len(pending) >= _LENGTH.size:
                end = _LENGTH.size + _LENGTH.unpack_from(pending)[0]
                if len(pending) < end:
                    break
                try:
                    frame = msgpack.decode(pending[_LENGTH.size : end], type=_Frame)
                except UNDECODABLE as error:
                    raise ValueError(str(error)) from None
                yield frame
                del pending[:end]
    if pending or not inflate.eof:
        raise ValueError("the backup is cut short")
