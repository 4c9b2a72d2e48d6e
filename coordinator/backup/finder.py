"""Finding the catalog's backups on the nodes and reading them, with no catalog to go by."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np

from coordinator.backup.format import Note, read_note
from coordinator.backup.records import Record, read_record
from coordinator.catalog.history import Mark
from coordinator.cluster.roster import as_peers
from rackcodes.gf.linalg import inverse, matmul
from services.config.topology import Node
from services.errors import Absent, BadRequest, Corrupt, NodeError
from services.protocol import wire
from services.protocol.chunk import ChunkHeader, ChunkName, chunk_checksum, unpack_head
from services.protocol.node_client import REQUEST_SECONDS, NodeClient

NODES_AT_ONCE = 32


class _Copy(NamedTuple):
    node: str
    slot: int
    chunk: wire.ChunkRef


@dataclass
class _Part:
    header: ChunkHeader
    copies: list[_Copy] = field(default_factory=list)


@dataclass
class Backup:
    note: Note
    """That of any one of its parts."""
    parts: dict[int, _Part] = field(default_factory=dict)

    @property
    def looks_whole(self) -> bool:
        """Whether enough chunks of every part were found. If not, its writing may have been cut."""
        return len(self.parts) == self.note.parts and all(
            len({copy.slot for copy in part.copies}) >= self.note.data_symbols
            for part in self.parts.values()
        )


class Finder:
    """It sends no mark, and stores, moves and deletes nothing."""

    def __init__(self, client: NodeClient) -> None:
        self.nodes: dict[str, Node] = {}
        self.down: dict[str, str] = {}
        """Each with the cause."""
        self.backups: dict[int, Backup] = {}
        self.notes: dict[int, Note] = {}
        """By segment."""
        self.marks: dict[str, Mark] = {}
        """Of the nodes that answer."""
        self.logged_upon = 0
        """The latest commit that a record of the logs builds on, and that was stored before it."""
        self.corrupt_chunks = 0
        self._client = client

    @property
    def latest_commit(self) -> int:
        """The latest that the nodes show any trace of."""
        return max(
            [0, *(m.commit for m in self.marks.values()), *(n.last for n in self.notes.values())]
        )

    async def search(self, nodes: Iterable[Node]) -> None:
        """Ask these nodes too. One with no URL is down."""
        new = {node.id: node for node in nodes}
        self.nodes.update(new)
        self._client.set_peers(as_peers(self.nodes.values()))
        self.down.update({n.id: "it has no usable folder" for n in new.values() if not n.url})
        remaining = (node for node in new if node not in self.down)

        async def work() -> None:
            for node in remaining:
                try:
                    await self._search(node)
                except NodeError as error:
                    self.down[node] = str(error)

        await asyncio.gather(*(work() for _ in range(NODES_AT_ONCE)))

    async def pages(self, node: str, catalog: bool) -> AsyncIterator[list[str]]:
        """The names of a node's chunks: the catalog's, or the users'."""
        after = ""
        while names := await self._client.names(node, after, catalog):
            after = names[-1]
            yield names

    async def fetch(self, backup: Backup, into: IO[bytes]) -> bool:
        """Write a backup's stream to a file, a part at a time. False if some part is unreadable."""
        if not backup.looks_whole:
            return False
        for number in range(backup.note.parts):
            if (data := await self._decode(backup.parts[number])) is None:
                return False
            into.write(data)
        return True

    async def logged_after(self, commit: int) -> dict[str, list[Record]]:
        """From every node that answers."""
        found: dict[str, list[Record]] = {}
        remaining = (node for node in self.nodes if node not in self.down)

        async def work() -> None:
            for node in remaining:
                try:
                    found[node] = list(map(read_record, await self._client.records(node, commit)))
                except BadRequest:
                    pass  # A node of the first release keeps no log.
                except NodeError as error:
                    self.down[node] = str(error)

        await asyncio.gather(*(work() for _ in range(NODES_AT_ONCE)))
        firsts = (record.entries[0] for records in found.values() for record in records)
        self.logged_upon = max([self.logged_upon, *(entry.follows.commit for entry in firsts)])
        return found

    async def _search(self, node: str) -> None:
        report = await self._client.hello(node, wire.Hello(), REQUEST_SECONDS)
        self.marks[node] = Mark(report.mark, report.term)
        async for names in self.pages(node, catalog=True):
            described = await self._client.describe(node, names)
            self.corrupt_chunks += len(names) - len(described)
            for description in described:
                try:
                    self._enter(node, description)
                except Corrupt:
                    self.corrupt_chunks += 1

    def _enter(self, node: str, description: wire.Description) -> None:
        header, sums = unpack_head(description.head)
        name = ChunkName.parse(description.name)
        if name.segment not in self.notes:
            self.notes[name.segment] = read_note(header.note)
        note = self.notes[name.segment]
        backup = self.backups.setdefault(note.backup, Backup(note))
        chunk = wire.ChunkRef(description.name, chunk_checksum(sums))
        backup.parts.setdefault(note.part, _Part(header)).copies.append(
            _Copy(node, name.slot, chunk)
        )

    async def _decode(self, part: _Part) -> memoryview | None:
        note = self.notes[part.header.segment]
        symbols = np.empty((note.data_symbols, part.header.symbol_bytes), np.uint8)
        slots: list[int] = []
        for copy in sorted(part.copies, key=lambda copy: copy.slot):
            if copy.slot not in slots and await self._read(copy, symbols[len(slots)].data):
                slots.append(copy.slot)
            if len(slots) == note.data_symbols:
                generator = np.frombuffer(note.generator, np.uint8).reshape(-1, note.data_symbols)
                data = matmul(inverse(generator[slots]), symbols)
                return data.reshape(-1)[: part.header.segment_bytes].data
        return None

    async def _read(self, copy: _Copy, into: memoryview) -> bool:
        if copy.node in self.down:
            return False
        try:
            # Its head may be all that tells the next attempt of this backup.
            await self._client.read(copy.node, copy.chunk, [(0, into)], quarantine=False)
        except (Absent, Corrupt):
            self.corrupt_chunks += 1
            return False
        except NodeError as error:
            self.down[copy.node] = str(error)
            return False
        return True
