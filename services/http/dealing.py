"""One port for several processes: the first accepts, and deals each connection to the process that
has the fewest. The kernel would go by a hash or by who wakes first, and leave four long-lived
connections with one process as often as with two."""

import errno
import mmap
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any


class SharedListener(socket.socket):
    """`accept` gives this process's share of the connections."""

    def __init__(self, sock: socket.socket, ended: memoryview, place: int) -> None:
        super().__init__(fileno=sock.detach())
        self._ended, self._place = ended, place

    def note_ended(self) -> None:
        """Call it once for each of those."""
        self._ended[self._place] += 1


def ended_counts(processes: int) -> memoryview:
    """In memory that forked children share. Each process writes only its own."""
    return memoryview(mmap.mmap(-1, 8 * processes)).cast("Q")


class Dealer(SharedListener):
    def __init__(
        self, listener: socket.socket, ended: memoryview, others: Sequence[socket.socket]
    ) -> None:
        super().__init__(listener, ended, 0)
        self._others, self._dealt = others, [0] * len(ended)
        for channel in others:
            channel.setblocking(False)

    def accept(self) -> tuple[socket.socket, Any]:
        while True:
            sock, address = super().accept()
            for place in sorted(range(len(self._dealt)), key=self._load):
                if place == self._place:
                    self._dealt[place] += 1
                    return sock, address
                with suppress(OSError):  # It has ended, or is far behind.
                    socket.send_fds(self._others[place - 1], [b"c"], [sock.fileno()])
                    self._dealt[place] += 1
                    sock.close()
                    break

    def close(self) -> None:
        super().close()
        for channel in self._others:
            channel.close()

    def _load(self, place: int) -> tuple[int, int]:
        """Equals take turns."""
        return self._dealt[place] - self._ended[place], self._dealt[place]


class Dealt(SharedListener):
    """The other end of one of a dealer's channels."""

    def __init__(
        self, channel: socket.socket, ended: memoryview, place: int, on_closed: Callable[[], None]
    ) -> None:
        """`on_closed` is called once the dealer has closed the port."""
        super().__init__(channel, ended, place)
        self._on_closed: Callable[[], None] | None = on_closed

    def accept(self) -> tuple[socket.socket, Any]:
        sent, descriptors, _, _ = socket.recv_fds(self, 1, 1)
        if descriptors:
            return socket.socket(fileno=descriptors[0]), None
        if sent:
            self.note_ended()
            raise OSError(errno.EMFILE, "there was no descriptor for a connection")
        if self._on_closed:
            on_closed, self._on_closed = self._on_closed, None
            on_closed()
        raise BlockingIOError
