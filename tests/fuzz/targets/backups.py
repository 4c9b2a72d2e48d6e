"""Backups of the catalog. The input's first byte says what the rest is.

    0    a chunk's note: only `Corrupt` or `SetupError`; one that is read can decode its part
    1    a stream: only `ValueError` or `zlib.error`, and the same frames however it is cut
    2    a stream before compression, which a mutator can get further with
    3    a record of the log, before its checksum: only `Corrupt` or `SetupError`

What is accepted is written and read back the same, and a stream is refused with its end cut off.
"""

import zlib

from msgspec import Raw, msgpack

from coordinator.backup.format import VERSION, Note, pack, read_note, unpack
from coordinator.backup.records import Entry, pack_record, read_record
from coordinator.catalog.engine import REVISION
from services.errors import Corrupt, SetupError
from services.protocol.wire import with_checksum

WATCHED = ("coordinator.backup.format", "coordinator.backup.records")
WORDS = [b"\x91" * 1200, b"\xc1", b"\xff", b"\0", b"\xff\xff\xff\xff", b"\xd6\xff", b"\x81\xa1x"]
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES = 4096, 5, 64 << 20

NOTE, STREAM, PLAIN, RECORD = range(4)


def seeds():
    note = Note(
        version=VERSION,
        revision=REVISION,
        backup=3,
        snapshot=False,
        first=7,
        last=8,
        shipped=6,
        part=0,
        parts=1,
        data_symbols=2,
        generator=bytes([1, 0, 0, 1, 1, 1]),
    )
    changes = [("buckets", True, ("name", b"code", 1.5, None)), ("objects", False, ("b", b"k"))]
    stream = packed([(7, changes), (8, [])])
    inputs = {NOTE: msgpack.encode(note), STREAM: stream, PLAIN: zlib.decompress(stream)}
    inputs[RECORD] = pack_record([Entry(7, "b", "a", Raw(msgpack.encode(changes)))])[:-8]
    return [bytes([kind]) + data for kind, data in inputs.items()]


def check(data):
    kind, rest = int.from_bytes(data[:1]) % 4, data[1:]
    if kind == NOTE:
        return check_note(rest)
    if kind == RECORD:
        return check_record(with_checksum(rest))
    return check_stream(zlib.compress(rest) if kind == PLAIN else rest)


def check_note(data):
    try:
        note = read_note(data)
    except (Corrupt, SetupError):
        return False
    assert read_note(msgpack.encode(note)) == note
    assert 0 <= note.part < note.parts
    rows, spare = divmod(len(note.generator), note.data_symbols)
    assert rows >= note.data_symbols > 0 == spare
    return True


def check_record(data):
    try:
        entries = read_record(data).entries
    except (Corrupt, SetupError):
        return False
    assert read_record(pack_record(entries)).entries == entries
    return True


def check_stream(stream):
    frames = frames_of(stream, len(stream) + 1)
    assert frames_of(stream, 1 + len(stream) % 61) == frames
    if frames is None:
        return False
    assert frames_of(stream[:-1], len(stream)) is None
    again = packed(unpack([stream]))
    assert frames_of(again, len(again)) == frames
    return True


def frames_of(stream, step):
    """Each encoded again, since a NaN in one would not equal itself."""
    pieces = (stream[at : at + step] for at in range(0, len(stream), step))
    try:
        frames = list(unpack(pieces))
    except (ValueError, zlib.error):
        return None
    return list(map(msgpack.encode, frames))


def packed(frames):
    return b"".join(pack((number, msgpack.encode(changes)) for number, changes in frames))
