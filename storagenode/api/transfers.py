"""The routes that move symbols or commits, and the ping. Most requests are these: raw ASGI."""

import re
from collections.abc import Sequence
from urllib.parse import unquote_to_bytes

import msgspec
from starlette.types import Receive, Scope, Send
from xxhash import xxh3_64

from services.budget import Budget
from services.errors import BadRequest
from services.faults.crash import crash_point
from services.http.client import Bytes
from services.protocol import wire
from services.protocol.chunk import MAX_CHUNK_BYTES, ChunkName
from services.traffic import Tally
from storagenode.api.exchange import (
    Headers,
    body_length,
    coalesce,
    receive_body,
    receive_message,
    reply,
    while_connected,
)
from storagenode.disk.chunkfile import Span
from storagenode.disk.store import ChunkStore
from storagenode.execution.steps import Slice, StepRunner, tallied
from storagenode.execution.validation import validate_plan
from storagenode.faults.player import FaultPlayer
from storagenode.folder.mark import Mark, Offer
from storagenode.metrics import Metrics

CHUNK_PREFIX = "/v1/chunks/"
PUT_MEMORY_BYTES = 64 * 1024 * 1024
MAX_PUT_BYTES = MAX_CHUNK_BYTES + 1024 * 1024
"""The largest symbols under the largest head."""

_DISK, _CHECKSUM, _TALLY = wire.DISK.encode(), wire.CHECKSUM.encode(), wire.TALLY.encode()
_RESERVE = wire.RESERVE.encode()
_HEX_CHECKSUM = re.compile(rb"[0-9a-fA-F]{16}")
_SPAN = re.compile(rb"([0-9]{1,10}):([0-9]{1,10})")
_encode_json = msgspec.json.Encoder().encode


class Transfers:
    def __init__(
        self,
        node: str,
        boot_id: str,
        store: ChunkStore,
        steps: StepRunner,
        faults: FaultPlayer,
        metrics: Metrics,
    ) -> None:
        self._boot_header = wire.BOOT.encode(), boot_id.encode()
        self._node, self._store, self._steps = node, store, steps
        self._faults, self._metrics = faults, metrics
        self._put_memory = Budget(PUT_MEMORY_BYTES)

    async def ping(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        await reply(send, 204, ())

    async def put(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        name = ChunkName.parse(scope["path"].removeprefix(CHUNK_PREFIX))
        size = body_length(headers, MAX_PUT_BYTES)
        with await self._put_memory.take_in_full(size):
            parts = await receive_body(scope, receive)
            disk = await self._store.put(name, parts, reserve=headers.get(_RESERVE) == b"1")
        crash_point("node.write.answering")
        await reply(send, 204, [(_DISK, disk.encode()), self._boot_header])

    async def append(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        message = await receive_message(scope, receive, wire.Append)
        wire.without_checksum(message.record)
        follows = Mark(message.follows_mark, message.follows_term)
        offer, store = Offer(Mark(message.mark, message.term), follows), self._store
        await store.in_thread(store.appender.append, offer, message.shipped, message.record)
        await reply(send, 204, ())

    async def read(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        name = ChunkName.parse(scope["path"].removeprefix(CHUNK_PREFIX))
        checksum, spans = _parse_query(scope["query_string"])
        size = sum([length for _, length in spans])
        if size > MAX_CHUNK_BYTES:
            raise BadRequest(f"the spans have {size} bytes, and {MAX_CHUNK_BYTES} is the most")
        read = await self._store.read(name, checksum, size, lambda f: f.read_spans(spans))
        self._metrics.disk_read_bytes.inc(read.disk_read_bytes)
        await self._send(send, read.parts, Tally([], read.disk_read_bytes), read.checksum)

    async def step(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        request = await receive_message(scope, receive, wire.StepRequest)
        validate_plan(request, self._node)
        part = Slice(request.job, request.start, request.stop)
        with tallied() as tally:
            work = self._steps.run(request.step, part, tally)
            # A step with no inputs is over before watching the caller would have paid.
            symbols = await (while_connected(receive, work) if request.step.inputs else work)
        await self._send(send, self._faults.distort(symbols), tally)

    async def _send(
        self, send: Send, parts: Sequence[Bytes], tally: Tally, checksum: bytes | None = None
    ) -> None:
        size = sum(map(len, parts))
        parts = coalesce(parts, size)
        if checksum is None:
            hasher = xxh3_64()
            for part in parts:
                hasher.update(part)
            checksum = hasher.digest()
        headers = [
            (b"content-length", b"%d" % size),
            (_CHECKSUM, checksum.hex().encode()),
            (_TALLY, _encode_json(tally)),
        ]
        await reply(send, 200, headers, parts)
        self._metrics.sent_bytes.inc(size)


def _parse_query(query: bytes) -> tuple[bytes, list[Span]]:
    if b"%" in query:
        query = unquote_to_bytes(query)
    fields = dict([field.partition(b"=")[::2] for field in query.split(b"&")])
    checksum = fields.get(b"checksum", b"")
    if not _HEX_CHECKSUM.fullmatch(checksum):
        raise BadRequest("a read needs the chunk's checksum, as 16 hex digits")
    spans = []
    for text in fields.get(b"spans", b"").split(b",", wire.MAX_SPANS - 1):
        if not (span := _SPAN.fullmatch(text)):
            raise BadRequest(f"a read needs from 1 to {wire.MAX_SPANS} spans, each OFFSET:LENGTH")
        spans.append((int(span[1]), int(span[2])))
    return bytes.fromhex(checksum.decode()), spans
