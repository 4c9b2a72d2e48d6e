"""What a connection can be waiting for, and for how long."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum, auto
from math import inf


class State(Enum):
    IDLE = auto()
    """For the first byte of a request."""
    HEAD = auto()
    """For the end of a head."""
    BODY = auto()
    """For more of a body."""
    SERVING = auto()
    """For the application, which has limits of its own."""
    SENDING = auto()
    """For the client to take what was sent."""
    DISCARDING = auto()
    """For the end of what the client sends after its answer. To close on unread input would reset
    the connection, and the client would see that in place of its error."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    stall_seconds: float = 60
    """In which a client has to send or take something."""
    idle_seconds: float = 75
    """Between requests, and for a head from its first byte."""
    handshake_seconds: float = 20
    discard_bytes: int = 1024**3
    crowded_idle_seconds: float = 1
    """While clients wait for a descriptor, an idle connection gives up its own after this long."""
    crowded_seconds: float = 10
    """The same for a new connection, an unfinished head, and a body that is being discarded."""

    @property
    def discard_seconds(self) -> float:
        return 5 * self.stall_seconds

    @property
    def tick_seconds(self) -> float:
        return min(self.stall_seconds, self.idle_seconds) / 4

    def patience_seconds(self, state: State) -> float:
        match state:
            case State.IDLE | State.HEAD:
                return self.idle_seconds
            case State.BODY:
                # An application that times the body itself comes first, with its own error.
                return 2 * self.stall_seconds
            case State.SENDING | State.DISCARDING:
                return self.stall_seconds
            case State.SERVING:
                return inf


class Watchdog:
    """Is shown a connection once a tick, so that requests need no timers.

    It counts ticks, and so does not hold against a client the time that this process stood still.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._seen: tuple[State, Hashable] | None = None
        self._still_seconds = self._discarding_seconds = 0.0

    def expired(self, state: State, progress: Hashable) -> bool:
        """`progress` is anything that changes when the client does what is waited for."""
        limits, seen = self._limits, (state, progress)
        self._still_seconds = self._still_seconds + limits.tick_seconds if seen == self._seen else 0
        self._seen = seen
        if state is State.DISCARDING:
            self._discarding_seconds += limits.tick_seconds
        return (
            self._still_seconds >= limits.patience_seconds(state)
            or self._discarding_seconds > limits.discard_seconds
        )

    def end_discarding(self) -> None:
        self._discarding_seconds = 0
