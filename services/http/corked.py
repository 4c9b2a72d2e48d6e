"""Sending a reply's head together with its body.

The server writes them one by one, which is two system calls and wakes the other side twice.
"""

import asyncio
from typing import Any

from services.http.client import Bytes

_HEAD = b"HTTP/1.1 "


class Corked:
    """A transport that holds a head back until the next write, or until the loop's next turn."""

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport, self._loop = transport, loop
        self._head = b""
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: Bytes) -> None:
        if head := self._head:
            self._head = b""
            self._transport.writelines((head, data) if data else (head,))
        elif type(data) is bytes and data.startswith(_HEAD):
            self._head = data
            self._loop.call_soon(self._flush)
        else:
            self._transport.write(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        if self._head and not self.is_closing():
            self.write(b"")
