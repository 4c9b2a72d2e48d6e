"""Which transfers a connection may answer by itself: those that wait for no other node.

`Transfers` does the work, as it does for the ASGI application.
"""

from collections.abc import Callable
from functools import partial

from services.errors import NodeError
from services.http.client import Bytes
from services.http.fast_path import Answer, Headers, Respond, Route
from services.protocol.chunk import ChunkName
from storagenode.api.app import NodeApp
from storagenode.api.transfers import CHUNK_PREFIX, DONE, Transfers
from storagenode.executors import DiskThreads
from storagenode.faults.player import FaultPlayer
from storagenode.metrics import Metrics

_CHUNKS = CHUNK_PREFIX.encode()
_NAME_AT = len(_CHUNKS)


class FastRoutes:
    def __init__(
        self, app: NodeApp, transfers: Transfers, faults: FaultPlayer, metrics: Metrics
    ) -> None:
        self.memory = transfers.put_memory
        self._app, self._transfers, self._faults = app, transfers, faults
        self._requests = metrics.hot.requests
        self._threads = DiskThreads()
        self._routes: dict[tuple[bytes, bytes], Route] = {
            (b"GET", _CHUNKS): self._read,
            (b"PUT", _CHUNKS): self._put,
            (b"POST", b"/v1/log"): self._append,
            (b"POST", b"/v1/steps"): self._step,
            (b"GET", b"/v1/ping"): self._ping,
        }

    def admits(self, headers: Headers) -> bool:
        try:
            self._app.authorise(headers)
        except NodeError:
            return False
        return True

    def find(self, method: bytes, target: bytes) -> Route | None:
        if self._faults.playing:
            return None
        return self._routes.get((method, target[:_NAME_AT]))

    def _ping(self, target: bytes, headers: Headers, body: list[Bytes], respond: Respond) -> bool:
        self._requests["ping"] += 1
        respond(DONE)
        return True

    def _read(self, target: bytes, headers: Headers, body: list[Bytes], respond: Respond) -> bool:
        name, _, query = target[_NAME_AT:].partition(b"?")
        read = self._transfers.read_cached
        return self._from_cache(
            "read", lambda: read(ChunkName.parse(name.decode()), query), respond
        )

    def _step(self, target: bytes, headers: Headers, body: list[Bytes], respond: Respond) -> bool:
        return self._from_cache("step", partial(self._transfers.step_cached, body), respond)

    def _from_cache(self, kind: str, work: Callable[[], Answer | None], respond: Respond) -> bool:
        """What would fail, or would wait for the disk, is left to the application."""
        try:
            answer = work()
        except NodeError:
            return False
        if answer is None:
            return False
        self._requests[kind] += 1
        respond(answer)
        return True

    def _put(self, target: bytes, headers: Headers, body: list[Bytes], respond: Respond) -> bool:
        try:
            name = ChunkName.parse(target[_NAME_AT:].decode())
        except NodeError:
            return False
        self._requests["put"] += 1
        work = partial(self._transfers.store_chunk, name, headers, body)
        self._threads.start(partial(self._attempt, "PUT", target, work), respond)
        return True

    def _append(self, target: bytes, headers: Headers, body: list[Bytes], respond: Respond) -> bool:
        self._requests["append"] += 1
        work = partial(self._transfers.store_record, body)
        self._threads.start(partial(self._attempt, "POST", target, work), respond)
        return True

    def _attempt(self, method: str, target: bytes, work: Callable[[], Answer]) -> Answer:
        try:
            return work()
        except Exception as error:
            return self._app.failure(method, target.decode(), error)
