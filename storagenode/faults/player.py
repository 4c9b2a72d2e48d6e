"""Playing out the faults of `wire.Faults`."""

import asyncio
import logging
import math
from contextlib import suppress
from itertools import chain, islice
from random import Random

import msgspec

from services.clock import Clock
from services.errors import BadRequest
from services.logs import log
from services.protocol import wire
from services.protocol.chunk import Symbols
from storagenode.disk.store import ChunkStore
from storagenode.filesystem.interface import Disk
from storagenode.folder.directories import ChunkDirectories


class FaultPlayer:
    def __init__(self, store: ChunkStore, disk: Disk, clock: Clock, random: Random) -> None:
        self._store, self._disk, self._clock, self._random = store, disk, clock, random
        self._faults = wire.Faults()
        self.playing = False
        """Whether any fault that lasts is being played."""
        self._changed = asyncio.Event()

    async def play(self, faults: wire.Faults) -> None:
        if not 0 <= faults.delay_seconds < math.inf:
            raise BadRequest(f"a delay of {faults.delay_seconds} seconds is not possible")
        log("faults set", logging.WARNING, **msgspec.structs.asdict(faults))
        self._faults, self._store.space.play_full = faults, faults.full
        self.playing = faults != wire.Faults(corrupt_chunks=faults.corrupt_chunks)
        self._changed.set()
        self._changed = asyncio.Event()
        if faults.corrupt_chunks:
            chunks = self._store.folder.chunks
            await self._store.in_thread(self._corrupt, chunks, faults.corrupt_chunks)

    def hinders(self, caller: str) -> bool:
        return bool(self._faults.delay_seconds) or self._cuts_off(caller)

    async def admit(self, caller: str) -> None:
        """Hold a request for as long as the faults say, which may change meanwhile."""
        arrived = self._clock.monotonic()
        while True:
            await self.reach(caller)
            left = arrived + self._faults.delay_seconds - self._clock.monotonic()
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
            copy[self._random.randrange(len(copy))] ^= self._random.randrange(1, 256)
        return [memoryview(copy) for copy in copies]

    def _cuts_off(self, node: str) -> bool:
        return self._faults.island is not None and node not in self._faults.island

    def _corrupt(self, chunks: ChunkDirectories, count: int) -> None:
        names = chain(chunks.names("", catalog=False), chunks.names("", catalog=True))
        for name in islice(names, min(count, 1 << 62)):
            with suppress(FileNotFoundError):
                self._flip_bit(chunks.path(name))

    def _flip_bit(self, path: str) -> None:
        file = self._disk.open(path, writable=True)
        try:
            if size := self._disk.size(file):
                at, byte = self._random.randrange(size), memoryview(bytearray(1))
                self._disk.read_at(file, byte, at)
                byte[0] ^= 1 << self._random.randrange(8)
                self._disk.write_at(file, bytes(byte), at)
        finally:
            self._disk.close(file)
