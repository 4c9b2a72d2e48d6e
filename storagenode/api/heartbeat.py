"""Answering the coordinator's hello: take its peers and its mark, and report on the node."""

import os

from services.errors import BadRequest
from services.logs import log
from services.protocol import wire
from services.protocol.node_client import NodeClient
from storagenode.disk.store import ChunkStore
from storagenode.folder.mark import Mark, Offer


class Heartbeat:
    def __init__(self, store: ChunkStore, peers: NodeClient, boot_id: str) -> None:
        self._store, self._peers, self._boot_id = store, peers, boot_id
        self._peers_version = ""

    async def answer(self, hello: wire.Hello) -> wire.Report:
        if min(hello.mark, hello.follows_mark) < 0:
            raise BadRequest("a mark cannot be negative")
        if hello.peers is not None:
            self._peers.set_peers(hello.peers)
            self._peers_version = hello.peers_version
            log("peers set", count=len(hello.peers), version=hello.peers_version)
        follows = Mark(hello.follows_mark, hello.follows_term)
        await self._store.probe.visit(Offer(Mark(hello.mark, hello.term), follows), hello.shipped)
        folder, space = self._store.folder, self._store.space.latest
        mark = folder.mark.value
        return wire.Report(
            disk=folder.disk_id,
            boot=self._boot_id,
            mark=mark.number,
            peers_version=self._peers_version,
            used_bytes=folder.chunks.used_bytes,
            free_bytes=space.free_bytes,
            capacity_bytes=space.capacity_bytes,
            full=space.free_bytes <= space.reserve_bytes,
            pid=os.getpid(),
            dir=str(folder.path),
            term=mark.term,
            resumes=self._store.holder.resumes,
            fault=self._store.health.fault,
            reserve_bytes=space.reserve_bytes,
        )
