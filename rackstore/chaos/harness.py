"""The store under test: breaking it, restoring it, and waiting for it to heal by itself."""

import signal
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from rackstore.chaos.ledger import Ledger
from rackstore.chaos.peer import Peer
from rackstore.chaos.schedule import DATABASE, EVERYTHING, Fault, coordinator_name
from rackstore.client import Client
from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from services.config.topology import Node, Topology

T = TypeVar("T")

TUNING = {
    "grace_seconds": 2,
    "scrub_seconds": 20,
    "sweep_seconds": 10,
    "compact_seconds": 3,
    "lease_seconds": 4,
    "upload_expiry_seconds": 600,
}
FREEZE_SECONDS = TUNING["lease_seconds"] + 2
"""A coordinator stays frozen until another has fenced it and taken its work."""
HEAL_SECONDS = 120
LOOK_SECONDS = 5
"""Data that cannot be read at two looks this far apart, with no fault in force, is given up."""
POLL_SECONDS = 0.25


class Harness:
    def __init__(
        self,
        store: LocalStore,
        coordinators: int,
        ledger: Ledger,
        restart_database: Callable[[], object] | None,
    ) -> None:
        self._store, self._ledger, self._restart_database = store, ledger, restart_database
        self._peers = [Peer(store, f"coordinator-{n + 1}") for n in range(1, coordinators)]
        # The store's own client is closed and replaced whenever the store is killed.
        self.clients = [Client(store.endpoint, store.token), *(p.client for p in self._peers)]
        self._all = range(coordinators)
        self._numbers = {coordinator_name(number): number for number in self._all}
        self._struck: list[str] = []

    def start_peers(self) -> None:
        for peer in self._peers:
            peer.start(self._topology())

    def close(self) -> None:
        for peer in self._peers:
            peer.kill()
        for client in self.clients:
            client.close()

    def strike(self, fault: Fault) -> None:
        """Nodes stay struck until `restore`. Anything else serves again when this returns."""
        if fault.target in self._numbers:
            number = self._numbers[fault.target]
            with self._ledger.outage([number]):
                (self._freeze if fault.mode == "freeze" else self._crash)(number)
                _insist(self.clients[number].status)
        elif fault.target in (EVERYTHING, DATABASE):
            with self._ledger.outage(self._all):
                if fault.target == EVERYTHING:
                    self._crash_everything()
                elif self._restart_database:
                    self._restart_database()
                for client in self.clients:
                    _insist(client.status)
        else:
            _insist(lambda: self.clients[0].fail(fault.target, fault.mode))
            self._struck.append(fault.target)

    def restore(self) -> None:
        while self._struck:
            _insist(partial(self.clients[0].restore, self._struck.pop()))

    def await_health(self) -> None:
        """Raises unless every coordinator comes to say that the store is healthy."""
        started, looks, hopeless = time.monotonic(), 0, 0
        while problem := self._problem():
            waited = time.monotonic() - started
            if waited > (looks + 1) * LOOK_SECONDS:
                looks, hopeless = looks + 1, hopeless + 1 if self._unreadable() else 0
            if waited > HEAL_SECONDS or hopeless > 1:
                raise RackstoreError(f"the store did not heal in {waited:.0f} s: {problem}")
            time.sleep(POLL_SECONDS if waited < LOOK_SECONDS else 4 * POLL_SECONDS)

    def scrub(self) -> int:
        """Verify every chunk on every node. Returns how many were bad."""

        def whole() -> int:
            result = self.clients[0].scrub()
            if missed := result["unreachable_nodes"]:
                raise RackstoreError(f"a scrub could not reach {', '.join(missed)}")
            return int(result["bad_chunks"])

        return _insist(whole)

    def _problem(self) -> str | None:
        problems = (_insist(client.status)["problem"] for client in self.clients)
        return next(filter(None, problems), None)

    def _unreadable(self) -> bool:
        client = self.clients[0]
        missing = _insist(client.status)["missing_chunks"]
        return bool(missing and _insist(client.margin)["unreadable_segments"])

    def _crash(self, number: int) -> None:
        if number:
            self._peers[number - 1].kill()
            self._peers[number - 1].start(self._topology())
        else:
            self._store.signal_coordinator(signal.SIGKILL)

    def _freeze(self, number: int) -> None:
        send = self._peers[number - 1].send if number else self._store.signal_coordinator
        send(signal.SIGSTOP)
        time.sleep(FREEZE_SECONDS)
        send(signal.SIGCONT)

    def _crash_everything(self) -> None:
        """All nodes come back, so this ends their faults, though not what those have destroyed."""
        for peer in self._peers:
            peer.send(signal.SIGKILL)
        self._store.kill()
        for peer in self._peers:
            peer.kill()
        self._struck.clear()
        self._store.start()
        self.start_peers()

    def _topology(self) -> Topology:
        return Topology(tuple(Node(**n) for n in _insist(self.clients[0].topology)["nodes"]))


def _insist(request: Callable[[], T]) -> T:
    """A coordinator may be starting, or may not have heard yet that a node is back."""
    deadline = time.monotonic() + HEAL_SECONDS
    while True:
        try:
            return request()
        except RackstoreError as error:
            if error.status not in (None, 409, 503) or time.monotonic() > deadline:
                raise
        time.sleep(POLL_SECONDS)
