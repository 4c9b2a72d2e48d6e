"""One accepted connection: its requests in turn, its end, and a limit on each of its states."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Hashable
from http import HTTPStatus
from math import inf
from typing import Any, cast

from services.http.channel import Channel
from services.http.client import Bytes
from services.http.cycles import Cycle, Cycles, Site, disconnect, keep_body, send_continue
from services.http.framing import MAX_HEAD_BYTES, BadFraming, Head, RequestParser
from services.http.limits import State, Watchdog

BODY_BUFFER_BYTES = 64 * 1024
"""Reading pauses when the application is this far behind."""


class Connection(asyncio.Protocol):
    answers_half_closed = True
    """A client that shuts its side after a whole request still gets the answer."""

    def __init__(self, site: Site, sock: socket.socket, on_lost: Callable[[], None]) -> None:
        self.receiving: Cycle | None = None
        """The request whose body has not ended."""
        self._site, self._socket, self._on_lost = site, sock, on_lost
        self._loop = asyncio.get_running_loop()
        self._parser: RequestParser | None = RequestParser(self)
        """None once nothing more is taken for a request."""
        self._unparsed: Bytes = b""
        self._unanswered: deque[Cycle] = deque()
        """The first is being served. While there are others, nothing is read."""
        self._keep_alive = False
        self._refusal: BadFraming | None = None
        """Sent after the answers to the requests before it."""
        self._client_ended = False
        self._requests = 0
        self._discard_bytes_left = site.limits.discard_bytes
        self._unserved_since = self._loop.time()
        self._watchdog = Watchdog(site.limits)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._channel = Channel(cast(asyncio.Transport, transport), self._socket, self._finish)
        self._cycles = Cycles(self._site, self._channel, self._socket, self._on_answer)
        self._site.state.connections.add(cast(Any, self))
        self._timer = self._loop.call_later(self._site.limits.tick_seconds, self._tick)

    def connection_lost(self, exc: Exception | None) -> None:
        self._site.state.connections.discard(cast(Any, self))
        self._timer.cancel()
        self._channel.ended, self._parser, self.receiving = True, None, None
        self._drop_requests()
        self._on_lost()

    def pause_writing(self) -> None:
        self._cycles.flow.pause_writing()

    def resume_writing(self) -> None:
        self._cycles.flow.resume_writing()

    def data_received(self, data: bytes) -> None:
        if self._parser is None or (self.receiving and self.receiving.response_complete):
            self._discard_bytes_left -= len(data)
            if self._discard_bytes_left < 0:
                self.drop()
                return
        self._parse(bytes(self._unparsed) + data if self._unparsed else data)

    def eof_received(self) -> bool:
        """Returns whether the connection stays open for writing."""
        self._client_ended = True
        if self._unanswered and self.answers_half_closed and self._site.scheme == "http":
            self._channel.hold_input(True)
            if self.receiving:
                self._refuse(BadFraming(HTTPStatus.BAD_REQUEST, "the body was cut short"))
            elif not self._refusal:
                self._unanswered[-1].keep_alive = False
            return True
        self._finish()
        return False

    def on_head(self, head: Head) -> None:
        if self._parser is None:
            return
        self._requests += 1
        self._keep_alive = head.keep_alive and not self._site.crowded
        # A client that is answered while it waits for `100 Continue` may or may not send the body,
        # so there is no telling where a next request would start.
        keep_alive = self._keep_alive and not head.expects_continue
        self.receiving = cycle = self._cycles.make(head, keep_alive)
        self._unanswered.append(cycle)
        if len(self._unanswered) == 1:
            self._cycles.start(cycle)

    def on_body(self, body: bytes) -> None:
        if (cycle := self.receiving) and not cycle.response_complete:
            keep_body(cycle, body)
            if len(cycle.body) > BODY_BUFFER_BYTES:
                self._cycles.flow.pause_reading()
            cycle.message_event.set()

    def on_end(self) -> None:
        if (cycle := self.receiving) is None:
            return
        self.receiving, cycle.more_body = None, False
        cycle.message_event.set()
        if not cycle.response_started:
            cycle.keep_alive = self._keep_alive
            if cycle.waiting_for_100_continue and cycle is self._unanswered[0]:
                # Even for an empty body. An older botocore that gets a status in its place, on a
                # connection that stays open, takes that status for its next upload's too.
                send_continue(cycle)
        elif self._channel.ended:
            self._finish()
        else:
            self._discard_bytes_left = self._site.limits.discard_bytes
            self._watchdog.end_discarding()

    def shutdown(self) -> None:
        """uvicorn's call when the server stops."""
        self._keep_alive = False
        if self._unanswered:
            self._unanswered[0].keep_alive = False
        else:
            self._finish()

    def drop(self) -> None:
        self._parser = None
        self._drop_requests()
        self._channel.abort()

    def dispensable_from(self) -> float:
        """The loop's time from which it may be dropped for a client that waits."""
        limits, (state, _) = self._site.limits, self._state()
        if self._unanswered or state is State.SENDING:
            return inf
        used = state is State.IDLE and self._requests
        grace_seconds = limits.crowded_idle_seconds if used else limits.crowded_seconds
        return self._unserved_since + grace_seconds

    def _parse(self, data: Bytes) -> None:
        try:
            while data and self._parser and len(self._unanswered) <= 1:
                data = self._parser.feed(data)
        except BadFraming as error:
            self._refuse(error)
        self._unparsed = data if self._parser else b""
        self._channel.hold_input(len(self._unanswered) > 1 or self._client_ended)

    def _on_answer(self) -> None:
        self._unserved_since = self._loop.time()
        if self._channel.ended:
            return
        self._unanswered.popleft()
        self._cycles.flow.resume_reading()
        if self._unanswered:
            self._cycles.start(self._unanswered[0])
            self._parse(self._unparsed)
        elif self._parser is None:
            self._finish()

    def _refuse(self, error: BadFraming) -> None:
        """The request that is arriving gets `error` for an answer, unless it has one."""
        broken, self.receiving, self._parser = self.receiving, None, None
        if error.status is HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE:
            self._discard_bytes_left = MAX_HEAD_BYTES
        if broken is None or not broken.response_started:
            self._refusal = error
            if broken:
                disconnect(self._unanswered.pop())
        if not self._unanswered:
            self._finish()

    def _finish(self) -> None:
        """No answer follows. Close as soon as that cannot keep the client from reading."""
        refused_body = self.receiving and self.receiving.response_complete
        more_may_come = self.receiving or self._parser is None or len(self._unanswered) > 1
        if self._refusal and not self._unanswered:
            self._cycles.refuse(self._refusal)
        if not refused_body:
            self.receiving = self._parser = None
        self._drop_requests()
        tls = self._site.scheme == "https"
        if self._client_ended or self._site.stopping or (tls and not more_may_come):
            self._channel.close_when_sent()
        else:
            self._channel.end_output()
            self._channel.hold_input(False)
            self._cycles.flow.resume_reading()

    def _drop_requests(self) -> None:
        while self._unanswered:
            disconnect(self._unanswered.pop())
        self._unparsed = b""
        self._cycles.flow.resume_writing()

    def _state(self) -> tuple[State, Hashable]:
        """With it, something that changes whenever the client makes headway."""
        if backlog := self._channel.backlog():
            return State.SENDING, backlog
        if self._unanswered:
            wanted = self.receiving and not self.receiving.waiting_for_100_continue
            if wanted and self._parser and self._channel.reading:
                return State.BODY, self._parser.body_bytes
            return State.SERVING, None
        if self._parser is None or self.receiving:
            return State.DISCARDING, (self._requests, self._discard_bytes_left)
        return State.HEAD if self._parser.in_head else State.IDLE, self._requests

    def _tick(self) -> None:
        self._timer = self._loop.call_later(self._site.limits.tick_seconds, self._tick)
        state, progress = self._state()
        if not self._watchdog.expired(state, progress):
            return
        if state in (State.HEAD, State.BODY):
            cause = f"the {state.name.lower()} of the request did not arrive in time"
            self._refuse(BadFraming(HTTPStatus.REQUEST_TIMEOUT, cause))
        else:
            self.drop()


ConnectionFactory = Callable[[Site, socket.socket, Callable[[], None]], Connection]
