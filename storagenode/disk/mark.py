"""The highest commit number that the node has been told, kept durably.

The file has two records, a block apart, written in turn and in place. So an update needs no free
space and no journal entry, and one that is torn leaves the record before it.
"""

import struct
import threading
import weakref

from xxhash import xxh3_64_digest

from services.errors import SetupError
from services.faults.crash import crash_point
from storagenode.disk.interface import Disk

MARK_FILE = "mark"
_BLOCK_BYTES = 4096
_VALUE = struct.Struct("<Q")
_RECORD_BYTES = 16


def _record(value: int) -> bytes:
    packed = _VALUE.pack(value)
    return packed + xxh3_64_digest(packed)


NEW_MARK = _record(0).ljust(_BLOCK_BYTES, b"\0") * 2


class Mark:
    def __init__(self, disk: Disk, path: str) -> None:
        self._disk, self._file = disk, disk.open(path, writable=True)
        weakref.finalize(self, disk.close, self._file)
        self._lock = threading.Lock()
        values = [self._read(0), self._read(1)]
        self.value = max(values)
        self._older = values.index(min(values))
        if self.value < 0:
            raise SetupError(f"{path} is damaged; remove it to start the node with its chunks")

    def advance(self, value: int) -> None:
        """Blocks until `value` is durable. A lower one changes nothing."""
        with self._lock:
            if value <= self.value:
                return
            self._disk.write_at(self._file, _record(value), self._older * _BLOCK_BYTES)
            crash_point("node.mark.written")
            self._disk.sync_data(self._file)
            self.value, self._older = value, 1 - self._older

    def _read(self, index: int) -> int:
        buffer = memoryview(bytearray(_RECORD_BYTES))
        record = buffer[: self._disk.read_at(self._file, buffer, index * _BLOCK_BYTES)]
        value: int = _VALUE.unpack_from(buffer)[0]
        return value if record == _record(value) else -1
