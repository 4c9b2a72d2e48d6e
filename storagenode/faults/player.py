"""Playing out the faults of `wire.Faults`."""

import asyncio
import logging
import math
import random
from contextlib import suppress
from itertools import chain, islice

import msgspec

from services.errors import BadRequest
from services.logs import log
from services.protocol import wire
from storagenode.disk.directories import Shelves
from storagenode.disk.store import ChunkStore
from storagenode.execution.shared import Symbols


class FaultPlayer:
    def __init__(self, store: ChunkStore) -> None:
        self._store = store
        self._faults = wire.Faults()
        self._changed = asyncio.Event()

    async def play(self, faults: wire.Faults) -> None:
        if not 0 <= faults.delay_seconds < math.inf:
            raise BadRequest(f"a delay of {faults.delay_seconds} seconds is not possible")
        log("faults set", logging.WARNING, **msgspec.structs.asdict(faults))
        self._faults, self._store.play_full = faults, faults.full
        self._changed.set()
        self._changed = asyncio.Event()
        if faults.corrupt_chunks:
            shelves = self._store.folder.shelves
            await self._store.in_thread(_flip_bits, shelves, faults.corrupt_chunks)

    def hinders(self, caller: str) -> bool:
        return bool(self._faults.delay_seconds) or self._cuts_off(caller)

    async def admit(self, caller: str) -> None:
        """Hold a request for as long as the faults say, which may change meanwhile."""
        loop = asyncio.get_running_loop()
        arrived = loop.time()
        while True:
            await self.reach(caller)
            left = arrived + self._faults.delay_seconds - loop.time()
            if left <= 0:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), max(left, 0.001))

    async def reach(self, node: str) -> None:
        """Hang for as long as `node` is on the other side of a partition."""
        while self._cuts_off(node):
            await self._changed.wait()

    def distort(self, symbols: Symbols) -> Symbols:
        """What the node says that a step gave. Each lie is drawn, so that two do not cancel."""
        if not self._faults.lie:
            return symbols
        copies = [bytearray(symbol) for symbol in symbols]
        for copy in copies:
            copy[random.randrange(len(copy))] ^= random.randrange(1, 256)
        return [memoryview(copy) for copy in copies]

    def _cuts_off(self, node: str) -> bool:
        return self._faults.island is not None and node not in self._faults.island


def _flip_bits(shelves: Shelves, count: int) -> None:
    names = chain(shelves.names("", catalog=False), shelves.names("", catalog=True))
    for name in islice(names, min(count, 1 << 62)):
        with suppress(FileNotFoundError), open(shelves.path(name), "r+b") as file:
            if size := file.seek(0, 2):
                at = file.seek(random.randrange(size))
                flipped = file.read(1)[0] ^ (1 << random.randrange(8))
                file.seek(at)
                file.write(bytes([flipped]))
