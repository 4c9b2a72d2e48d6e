"""Which sound copies the disks hold, found by reading the files themselves."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from coordinator.backup.format import Note, read_note
from services.errors import Corrupt
from services.protocol.chunk import chunk_checksum, piece_sums, split_symbols, unpack_head
from simulator.world.inodes import File
from simulator.world.site import Site
from storagenode.folder.quarantine import QUARANTINE


class Content(NamedTuple):
    segment: int
    slot: int
    checksum: bytes


class Copy(NamedTuple):
    node: str
    path: str
    content: Content


class Census:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._taken_at: dict[str, int] = {}
        self._by_node: dict[str, dict[int, list[Copy]]] = {}

    def on(self, node: str) -> list[Copy]:
        return [copy for copies in self._by_segment(node).values() for copy in copies]

    def of(self, segment: int) -> list[Copy]:
        """Only what a power cut would leave counts."""
        return [c for node in self._site.nodes for c in self._by_segment(node).get(segment, ())]

    def note_in(self, copy: Copy) -> Note:
        """Of a copy that holds part of a backup."""
        files = dict(self._site.nodes[copy.node].disk.root.durable_files())
        return read_note(unpack_head(files[copy.path].content)[0].note)

    def _by_segment(self, node: str) -> dict[int, list[Copy]]:
        disk = self._site.nodes[node].disk
        if self._taken_at.get(node) != disk.changes:
            self._taken_at[node] = disk.changes
            self._by_node[node] = defaultdict(list)
            for copy in copies_among(node, disk.root.durable_files()):
                self._by_node[node][copy.content.segment].append(copy)
        return self._by_node[node]


def copies_among(node: str, files: Iterable[tuple[str, File]]) -> list[Copy]:
    return [copy for path, file in files if (copy := as_copy(node, path, file.content))]


def as_copy(node: str, path: str, data: bytes) -> Copy | None:
    """None for a file that is no sound chunk, or that lies in quarantine, where none is used."""
    content = _verified(data)
    return Copy(node, path, content) if content and f"/{QUARANTINE}/" not in path else None


@lru_cache(maxsize=4096)
def _verified(data: bytes) -> Content | None:
    try:
        header, sums = unpack_head(data)
    except Corrupt:
        return None
    symbols = memoryview(data)[header.head_bytes :]
    if len(symbols) != header.data_bytes:
        return None
    if piece_sums(split_symbols(symbols, header.symbol_bytes)) != sums:
        return None
    return Content(header.segment, header.slot, chunk_checksum(sums))
