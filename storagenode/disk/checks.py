"""Looking over many chunks at once: for scrubs, and for a catalog that is being recovered."""

from collections.abc import Iterator

from services.clock import Clock
from services.errors import Absent, BadRequest, Corrupt
from services.protocol import wire
from services.protocol.chunk import ChunkName
from storagenode.disk.chunkfile import ChunkFile
from storagenode.disk.store import ChunkStore

TURN_SECONDS = 0.05
"""How long a thread checks before it learns whether the caller is still there."""
_DESCRIPTION_BYTES = 64
"""More than a Description adds to its head."""


async def check_chunks(store: ChunkStore, request: wire.Check, clock: Clock) -> wire.Checked:
    chunks = [(wire.parse_ref(ref), ref.checksum) for ref in request.chunks]
    absent: list[str] = []
    corrupt: list[str] = []
    sizes: list[int] = []
    look = ChunkFile.verify_all if request.read_all else lambda _: 0

    def take_turn(waiting: Iterator[tuple[ChunkName, bytes]]) -> bool:
        deadline = clock.monotonic() + TURN_SECONDS
        for name, checksum in waiting:
            try:
                sizes.append(store.reader.read(name, checksum, look))
                if request.sync:
                    store.folder.chunks.sync(name)
            except Absent:
                absent.append(str(name))
            except (Corrupt, OSError):
                corrupt.append(str(name))
            if clock.monotonic() > deadline:
                return True
        return False

    await store.require_folder()
    waiting = iter(chunks)
    while await store.in_thread(take_turn, waiting):
        pass
    return wire.Checked(absent, corrupt, sum(sizes))


def describe_chunks(store: ChunkStore, names: list[ChunkName]) -> list[wire.Description]:
    """Blocks."""
    found, size = [], 0
    for name in names:
        if head := store.reader.head(name):
            found.append(wire.Description(str(name), head))
            size += len(head) + _DESCRIPTION_BYTES
            if size > wire.MAX_MESSAGE_BYTES:
                raise BadRequest("these chunks' heads do not fit in one message; ask for fewer")
    return found
