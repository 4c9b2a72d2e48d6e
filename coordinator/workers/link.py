"""Calls between two workers, in both directions, over a socket that only they hold."""

import asyncio
import itertools
import logging
import pickle
import socket
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from coordinator.errors import Unavailable
from coordinator.tasks import Tasks
from services.logs import log

Handlers = Mapping[str, Callable[..., Awaitable[object]]]

_LENGTH_BYTES = 4
_ENDED = "a worker of this coordinator has ended"


class _Call(NamedTuple):
    number: int
    name: str
    arguments: tuple[object, ...]


class _Answer(NamedTuple):
    number: int
    result: object = None
    error: str = ""


class Link:
    def __init__(self, sock: socket.socket) -> None:
        self._socket, self._tasks = sock, Tasks()
        self._writer: asyncio.StreamWriter | None = None
        self._numbers = itertools.count()
        self._waiting: dict[int, asyncio.Future[Any]] = {}

    async def open(self, handlers: Handlers) -> None:
        reader, self._writer = await asyncio.open_unix_connection(sock=self._socket)
        self._tasks.spawn(self._listen(reader, handlers))

    async def call(self, name: str, *arguments: object) -> Any:
        """What the other side's handler returns. That goes on even if this is cancelled."""
        if self._writer is None or self._writer.is_closing():
            raise Unavailable(_ENDED)
        number = next(self._numbers)
        self._waiting[number] = answer = asyncio.get_running_loop().create_future()
        try:
            self._send(_Call(number, name, arguments))
            return await answer
        finally:
            del self._waiting[number]

    async def close(self) -> None:
        await self._tasks.cancel()

    async def _listen(self, reader: asyncio.StreamReader, handlers: Handlers) -> None:
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                while True:
                    length = int.from_bytes(await reader.readexactly(_LENGTH_BYTES))
                    message = pickle.loads(await reader.readexactly(length))
                    if isinstance(message, _Call):
                        self._tasks.spawn(self._handle(message, handlers))
                    else:
                        self._deliver(message)
        finally:
            if self._writer:
                self._writer.close()
            for number in self._waiting:
                self._deliver(_Answer(number, error=_ENDED))

    async def _handle(self, call: _Call, handlers: Handlers) -> None:
        try:
            self._send(_Answer(call.number, await handlers[call.name](*call.arguments)))
        except Exception as error:
            log("a worker's call failed", logging.ERROR, trace=True, call=call.name)
            self._send(_Answer(call.number, error=f"a worker has failed: {error!r}"))

    def _deliver(self, answer: _Answer) -> None:
        if (waiting := self._waiting.get(answer.number)) and not waiting.done():
            if answer.error:
                waiting.set_exception(Unavailable(answer.error))
            else:
                waiting.set_result(answer.result)

    def _send(self, message: _Call | _Answer) -> None:
        if self._writer and not self._writer.is_closing():
            data = pickle.dumps(message)
            self._writer.write(len(data).to_bytes(_LENGTH_BYTES) + data)
