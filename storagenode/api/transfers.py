"""The routes that move symbols or commits, and the ping. Most requests are these.

Each is raw ASGI around a plain method that makes its `Answer`, and that `FastRoutes` calls too.
"""

import re
from binascii import hexlify, unhexlify
from collections.abc import Sequence
from urllib.parse import unquote_to_bytes

import msgspec
from starlette.types import Receive, Scope, Send
from xxhash import xxh3_64, xxh3_64_digest

from services.budget import Budget
from services.errors import BadRequest
from services.faults.crash import crash_point
from services.http.client import Bytes
from services.http.fast_path import Answer, Headers
from services.protocol import wire
from services.protocol.chunk import MAX_CHUNK_BYTES, ChunkName
from services.traffic import Tally
from storagenode.api.exchange import (
    body_length,
    coalesce,
    decode_message,
    receive_body,
    receive_message,
    reply,
    while_connected,
)
from storagenode.disk.chunkfile import Read, Span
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

DONE = Answer(204)

_STORED = f"{wire.DISK}: %b\r\n{wire.BOOT}: %b\r\n".encode()
_SYMBOLS = f"content-length: %d\r\n{wire.CHECKSUM}: %b\r\n{wire.TALLY}: %b\r\n".encode()
_RESERVE = wire.RESERVE.encode()
_HEX_CHECKSUM = re.compile(rb"[0-9a-fA-F]{16}")
_SPAN = re.compile(rb"([0-9]{1,10}):([0-9]{1,10})")
_ONE_SPAN = re.compile(b"checksum=(%b)&spans=%b" % (_HEX_CHECKSUM.pattern, _SPAN.pattern))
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
        self._boot_id = boot_id.encode()
        self._node, self._store, self._steps = node, store, steps
        self._faults, self._counters = faults, metrics.hot
        self.put_memory = Budget(PUT_MEMORY_BYTES)

    async def ping(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        await reply(send, DONE)

    async def put(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        name = ChunkName.parse(scope["path"].removeprefix(CHUNK_PREFIX))
        size = body_length(headers, MAX_PUT_BYTES)
        with await self.put_memory.take_in_full(size):
            parts = await receive_body(scope, receive)
            answer = await self._store.in_thread(self.store_chunk, name, headers, parts)
        await reply(send, answer)

    def store_chunk(self, name: ChunkName, headers: Headers, parts: Sequence[Bytes]) -> Answer:
        """Blocks."""
        disk = self._store.writer.put(name, parts, reserve=headers.get(_RESERVE) == b"1")
        crash_point("node.write.answering")
        return Answer(204, _STORED % (disk.encode(), self._boot_id))

    async def append(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        body_length(headers, wire.MAX_MESSAGE_BYTES)
        parts = await receive_body(scope, receive)
        await reply(send, await self._store.in_thread(self.store_record, parts))

    def store_record(self, parts: Sequence[Bytes]) -> Answer:
        """Blocks."""
        message = decode_message(b"".join(parts), wire.Append)
        wire.without_checksum(message.record)
        follows = Mark(message.follows_mark, message.follows_term)
        offer = Offer(Mark(message.mark, message.term), follows)
        self._store.appender.append(offer, message.shipped, message.record)
        return DONE

    async def read(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        name = ChunkName.parse(scope["path"].removeprefix(CHUNK_PREFIX))
        checksum, spans, size = _parse_query(scope["query_string"])
        quarantine = b"quarantine=0" not in scope["query_string"].split(b"&")
        read = await self._store.read(
            name, checksum, size, lambda file: file.read_spans(spans), quarantine
        )
        await reply(send, self._answer_read(read, size))

    def read_cached(self, name: ChunkName, query: bytes) -> Answer | None:
        checksum, spans, size = _parse_query(query)
        read = self._store.read_cached(name, checksum, size, lambda f: f.read_spans(spans))
        return read and self._answer_read(read, size)

    async def step(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        request = await receive_message(scope, receive, wire.StepRequest)
        validate_plan(request, self._node)
        part = Slice(request.job, request.start, request.stop)
        with tallied() as tally:
            work = self._steps.run(request.step, part, tally)
            # A step with no inputs is over before watching the caller would have paid.
            symbols = await (while_connected(receive, work) if request.step.inputs else work)
        size = request.step.width * part.columns
        await reply(send, self._answer(self._faults.distort(symbols), size, tally))

    def step_cached(self, parts: Sequence[Bytes]) -> Answer | None:
        """For a step that only sends symbols as they are, as most of a plan's do."""
        request = decode_message(b"".join(parts), wire.StepRequest)
        step, start, stop = request.step, request.start, request.stop
        if not step.chunk or step.inputs or step.matrix is not None or step.uses > 1:
            return None
        size = validate_plan(request, self._node)
        read = self._store.read_cached(
            ChunkName.parse(step.chunk.name),
            step.chunk.checksum,
            size,
            lambda file: file.read_columns(step.reads, start, stop),
        )
        return read and self._answer_read(read, size)

    def _answer_read(self, read: Read, size: int) -> Answer:
        self._counters.disk_read_bytes += read.disk_read_bytes
        return self._answer(read.parts, size, Tally([], read.disk_read_bytes), read.checksum)

    def _answer(
        self, parts: Sequence[Bytes], size: int, tally: Tally, checksum: bytes | None = None
    ) -> Answer:
        if len(parts) == 1:
            checksum = checksum or xxh3_64_digest(parts[0])
        else:
            parts, hasher = coalesce(parts, size), xxh3_64()
            for part in parts:
                hasher.update(part)
            checksum = hasher.digest()
        self._counters.sent_bytes += size
        return Answer(200, _SYMBOLS % (size, hexlify(checksum), _encode_json(tally)), parts)


def _parse_query(query: bytes) -> tuple[bytes, list[Span], int]:
    """The checksum, the spans, and how many bytes they have."""
    if usual := _ONE_SPAN.fullmatch(query):
        checksum, size = usual[1], int(usual[3])
        spans = [(int(usual[2]), size)]
    else:
        checksum, spans = _parse_fields(unquote_to_bytes(query))
        size = sum([length for _, length in spans])
    if size > MAX_CHUNK_BYTES:
        raise BadRequest(f"the spans have {size} bytes, and {MAX_CHUNK_BYTES} is the most")
    return unhexlify(checksum), spans, size


def _parse_fields(query: bytes) -> tuple[bytes, list[Span]]:
    fields = dict([field.partition(b"=")[::2] for field in query.split(b"&")])
    checksum = fields.get(b"checksum", b"")
    if not _HEX_CHECKSUM.fullmatch(checksum):
        raise BadRequest("a read needs the chunk's checksum, as 16 hex digits")
    spans = []
    for text in fields.get(b"spans", b"").split(b",", wire.MAX_SPANS - 1):
        if not (span := _SPAN.fullmatch(text)):
            raise BadRequest(f"a read needs from 1 to {wire.MAX_SPANS} spans, each OFFSET:LENGTH")
        spans.append((int(span[1]), int(span[2])))
    return checksum, spans
