"""Accepting connections while there are descriptors for them. Other clients wait in the backlog.

The event loop's own server accepts until the process has none left, and then hangs up on clients.
"""

import asyncio
import logging
import socket
import ssl
from functools import partial
from typing import cast

from services.http.connection import Connection, ConnectionFactory
from services.http.cycles import Site
from services.http.dealing import SharedListener
from services.http.descriptors import is_shortage
from services.logs import log

RETRY_SECONDS = 0.25
WARN_SECONDS = 60
ACCEPTS_PER_TURN = 64
TLS_SHUTDOWN_SECONDS = 30 * 86400
"""In effect none: it would cut a slow client off. A stalled one is dropped like any other."""


class Acceptor:
    def __init__(
        self,
        listener: socket.socket,
        site: Site,
        protocol: ConnectionFactory,
        tls: ssl.SSLContext | None,
        capacity: int,
    ) -> None:
        self._listener, self._site, self._protocol = listener, site, protocol
        self._tls, self._capacity = tls, capacity
        self._loop = asyncio.get_running_loop()
        self._sockets: set[socket.socket] = set()
        self._opening: set[asyncio.Task[None]] = set()
        self._listening = False
        self._warn_at = self._loop.time()
        listener.setblocking(False)
        self._listen()

    def close(self) -> None:
        self._site.stopping = True
        self._pause()
        self._listener.close()
        for task in self._opening:
            task.cancel()

    def _listen(self) -> None:
        if not self._listening and not self._site.stopping:
            self._listening = True
            self._loop.add_reader(self._listener.fileno(), self._accept)

    def _pause(self) -> None:
        if self._listening:
            self._listening = False
            self._loop.remove_reader(self._listener.fileno())

    def _accept(self) -> None:
        room = self._capacity - len(self._sockets)
        if room <= 0:
            self._make_room("the limit on open files allows no more connections")
        for _ in range(min(room, ACCEPTS_PER_TURN)):
            try:
                sock, _ = self._listener.accept()
            except OSError as error:  # nobody else waits, or one that did has left
                if is_shortage(error):
                    self._make_room(str(error))
                return
            self._sockets.add(sock)
            task = self._loop.create_task(self._open(sock))
            self._opening.add(task)
            task.add_done_callback(self._opening.discard)

    async def _open(self, sock: socket.socket) -> None:
        release = partial(self._release, sock)
        try:
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._loop.connect_accepted_socket(
                partial(self._protocol, self._site, sock, release),
                sock,
                ssl=self._tls,
                ssl_handshake_timeout=self._site.limits.handshake_seconds if self._tls else None,
                ssl_shutdown_timeout=TLS_SHUTDOWN_SECONDS if self._tls else None,
            )
        except OSError:  # it left, or failed the handshake
            release()

    def _release(self, sock: socket.socket) -> None:
        if isinstance(self._listener, SharedListener) and sock in self._sockets:
            self._listener.note_ended()
        self._sockets.discard(sock)
        self._listen()

    def _make_room(self, cause: str) -> None:
        """Somebody waits. Look again when a connection ends, or after a while."""
        self._pause()
        if self._site.crowded:
            return
        self._site.crowded, now = True, self._loop.time()
        self._loop.call_later(RETRY_SECONDS, self._retry)
        if now >= self._warn_at:
            self._warn_at = now + WARN_SECONDS
            log("clients wait", logging.WARNING, connections=len(self._sockets), cause=cause)
        connections = cast(set[Connection], self._site.state.connections)
        times = {connection: connection.dispensable_from() for connection in connections}
        for connection in sorted(times, key=times.__getitem__)[: 1 + self._capacity // 4]:
            if times[connection] <= now:
                connection.drop()

    def _retry(self) -> None:
        self._site.crowded = False
        self._listen()
