"""The first worker, whose process is the coordinator's. The others start and end with it.

If one of them dies, all stop, for whatever runs the coordinator to start it again. So a coordinator
is whole or absent, its counters start again together, and it fences its last run as it always does.
"""

import asyncio
import logging
import os
import signal
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from starlette.types import Message, Receive, Scope, Send

from coordinator.app import CoordinatorApp, admin_routes
from coordinator.errors import Unavailable
from coordinator.store import Store
from coordinator.tasks import Tasks, abandon
from coordinator.workers.link import Link
from services.errors import SetupError
from services.logs import log
from services.process import Process

ANSWER_SECONDS = 8
HUNG_SECONDS = 20
"""One that is silent for so long is killed. It may be holding the turn to write."""
STOP_SECONDS = 3
"""For the others' last commits. They have had as long as this worker to finish their requests."""
GO = b"g"
_ASKED_TO_STOP = ("exited with status 0", f"ended by signal {signal.SIGTERM:d}")


class Forked(NamedTuple):
    """A further worker, which waits for `GO` on `calls`."""

    process: Process
    calls: socket.socket


class FirstWorker:
    def __init__(self, store: Store, forked: Sequence[Forked]) -> None:
        self.failure: SetupError | None = None
        """Why a further worker ended."""
        self.app = CoordinatorApp(store, self._admin)
        self._routes = admin_routes(store, self._ask_others)
        self._forked = forked
        self._links = [Link(each.calls) for each in forked]
        self._stopping, self._watches = False, Tasks()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            await self.app(scope, receive, send)
            return

        async def send_once_all_started(message: Message) -> None:
            if message["type"] == "lifespan.startup.complete":
                await self._start_others()
            await send(message)

        async def receive_once_all_stopped() -> Message:
            if (message := await receive())["type"] == "lifespan.shutdown":
                await self._await_others()
            return message

        await self.app(scope, receive_once_all_stopped, send_once_all_started)

    async def _start_others(self) -> None:
        """Only now, so that one process migrates the catalog and one says why it will not do."""
        loop = asyncio.get_running_loop()
        for number, (process, calls) in enumerate(self._forked, 2):
            loop.add_reader(process.fileno(), self._note_end, number, process)
            with suppress(OSError):
                calls.sendall(GO)
        for link in self._links:
            await link.open({"admin": self._answer_for_another})
        with suppress(Unavailable):  # `_note_end` learns why.
            for link in self._links:
                await link.call("ready")
        for number, (link, each) in enumerate(zip(self._links, self._forked, strict=True), 2):
            self._watches.spawn(_kill_if_hung(number, link, each.process))

    def _note_end(self, number: int, process: Process) -> None:
        asyncio.get_running_loop().remove_reader(process.fileno())
        reason = process.reap()
        if reason not in _ASKED_TO_STOP:
            log("a worker has ended", logging.ERROR, worker=number, cause=reason)
            self.failure = self.failure or SetupError(f"worker {number} stopped: {reason}")
        if not self._stopping:
            self._stopping = True
            os.kill(os.getpid(), signal.SIGTERM)

    async def _await_others(self) -> None:
        """They began to stop when the port was closed."""
        await self._watches.cancel()
        self._stopping, deadline = True, time.monotonic() + STOP_SECONDS
        while time.monotonic() < deadline and not all(x.process.reaped for x in self._forked):
            await asyncio.sleep(0.02)
        for process, _ in self._forked:
            if not process.reaped:
                asyncio.get_running_loop().remove_reader(process.fileno())
                process.kill()
        for link in self._links:
            await link.close()

    async def _ask_others(self, name: str, *arguments: object) -> list[Any]:
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                return await asyncio.gather(*(x.call(name, *arguments) for x in self._links))
        except TimeoutError:
            raise Unavailable("a worker of this coordinator does not answer") from None

    async def _admin(self, scope: Scope, receive: Receive, send: Send) -> None:
        """An action sees what the others hold now, and they know of it before its caller does.
        One that misses either does so by itself within a second."""
        if scope["method"] == "GET" or not scope["path"].startswith("/_api/v1/"):
            await self._routes(scope, receive, send)
            return

        async def send_once_known(message: Message) -> None:
            if message["type"] == "http.response.start":
                with suppress(Unavailable):
                    await self._ask_others("catch up")
            await send(message)

        with suppress(Unavailable):
            await self._ask_others("publish holds")
        await self._routes(scope, receive, send_once_known)

    async def _answer_for_another(self, scope: Scope, body: bytes) -> list[Message]:
        request: list[Message] = [{"type": "http.request", "body": body}]
        answer: list[Message] = []

        async def receive() -> Message:
            return request.pop() if request else await asyncio.Future[Message]()

        async def send(message: Message) -> None:
            answer.append(message)

        await self._admin(scope, receive, send)
        return answer


async def _kill_if_hung(number: int, link: Link, process: Process) -> None:
    """Its silence is counted a second at a time, so that a pause of this process is not in it."""
    while not process.reaped:
        asked = asyncio.create_task(link.call("ready"))
        try:
            for _ in range(HUNG_SECONDS):
                await asyncio.sleep(1)
                if asked.done() or process.reaped:
                    break
            else:
                log("a worker does not answer", logging.ERROR, worker=number)
                process.send(signal.SIGKILL)
                return
        finally:
            abandon([asked])
