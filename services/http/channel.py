"""A connection's transport as uvicorn's request cycle sees it.

The cycle writes a reply's head and body one by one, which is two system calls and wakes the other
side twice. It resumes reading whenever it wants more, and closes without regard to unread input.
"""

import asyncio
import fcntl
import socket
import sys
import termios
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from services.http.client import Bytes

_HEAD = b"HTTP/1.1 "
_SO_NWRITE = 0x1024
"""macOS's name for what Linux calls SIOCOUTQ."""


class Backlog(NamedTuple):
    """Output that the client has not taken. It changes whenever the client takes some."""

    writes: int
    buffered_bytes: int
    unacknowledged_bytes: int


class Channel:
    def __init__(
        self, transport: asyncio.Transport, sock: socket.socket, close: Callable[[], None]
    ) -> None:
        self.close = close
        """The cycle's way to say that its answer is the connection's last."""
        self.ended = False
        """Nothing more is written."""
        self._transport, self._socket = transport, sock
        self._loop = asyncio.get_running_loop()
        self._head = b""
        self._writes = 0
        self._paused = self._held = False

    def is_closing(self) -> bool:
        return self.ended or self._transport.is_closing()

    def write(self, data: Bytes) -> None:
        """A head is held back until the next write, or until the loop's next turn."""
        if self.ended or self._transport.is_closing():
            return
        self._writes += 1
        if head := self._head:
            self._head = b""
            self._transport.writelines((head, data) if data else (head,))
        elif type(data) is bytes and data.startswith(_HEAD):
            self._head = data
            self._loop.call_soon(self._flush)
        else:
            self._transport.write(data)

    def write_all(self, parts: Sequence[Bytes]) -> None:
        """A whole reply, between those of cycles."""
        if not (self.ended or self._transport.is_closing()):
            self._writes += 1
            self._transport.writelines(parts)

    def end_output(self) -> None:
        """Tell the client so once all is sent, if that can be done without closing: not in TLS."""
        self._flush()
        if not self.is_closing() and self._transport.can_write_eof():
            with suppress(OSError):
                self._transport.write_eof()
        self.ended = True

    def close_when_sent(self) -> None:
        self._flush()
        self.ended = True
        if not self._transport.is_closing():
            self._transport.close()

    def abort(self) -> None:
        self.ended = True
        if self._transport.is_closing():
            # uvloop would not give up what it is still trying to send.
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
        self._transport.abort()

    @property
    def reading(self) -> bool:
        return not (self._paused or self._held)

    def pause_reading(self) -> None:
        self._set_reading(True, self._held)

    def resume_reading(self) -> None:
        self._set_reading(False, self._held)

    def hold_input(self, held: bool) -> None:
        """While it is held, nothing is read, whatever the cycle wants."""
        if held != self._held:
            self._set_reading(self._paused, held)

    def backlog(self) -> Backlog | None:
        """The kernel is asked too: it holds megabytes, and wants more only when a third is gone."""
        buffered, unacknowledged = self._transport.get_write_buffer_size(), self._unacknowledged()
        if not buffered and not unacknowledged:
            return None
        return Backlog(self._writes, buffered, unacknowledged)

    def _unacknowledged(self) -> int:
        try:
            if sys.platform == "darwin":
                return self._socket.getsockopt(socket.SOL_SOCKET, _SO_NWRITE)
            count = fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4))
        except (OSError, ValueError):
            return 0
        return int.from_bytes(count, sys.byteorder)

    def _set_reading(self, paused: bool, held: bool) -> None:
        before = self.reading
        self._paused, self._held = paused, held
        if self.reading != before and not self._transport.is_closing():
            if before:
                self._transport.pause_reading()
            else:
                self._transport.resume_reading()

    def _flush(self) -> None:
        if self._head:
            self.write(b"")
