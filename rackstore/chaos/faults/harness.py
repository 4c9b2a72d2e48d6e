"""The store under test: breaking it, restoring it, and waiting for it to heal by itself."""

import signal
import time
from collections.abc import Callable
from functools import partial

from rackstore.chaos.faults.hardware import Hardware
from rackstore.chaos.faults.operator import Operator
from rackstore.chaos.faults.patience import HEAL_SECONDS, POLL_SECONDS, insist
from rackstore.chaos.faults.peer import Peer
from rackstore.chaos.faults.recovery import lose_catalog, recover
from rackstore.chaos.ledger import Ledger
from rackstore.chaos.model import ABSENT
from rackstore.chaos.schedule import (
    CATALOG,
    CHANGES,
    DATABASE,
    EVERYTHING,
    Fault,
    Round,
    coordinator_name,
)
from rackstore.client import Client
from rackstore.errors import RackstoreError
from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from services.config.topology import Node, Topology

TUNING = {
    "grace_seconds": 2,
    "scrub_seconds": 20,
    "sweep_seconds": 10,
    "hold_seconds": 15,
    "compact_seconds": 3,
    "lease_seconds": 4,
    "upload_expiry_seconds": 600,
}
FREEZE_SECONDS = TUNING["lease_seconds"] + 2
"""A coordinator stays frozen until another has fenced it and taken its work."""
LOOK_SECONDS = 5
"""Data that cannot be read at two looks this far apart, with no fault in force, is given up."""


class Harness:
    def __init__(
        self,
        store: LocalStore,
        coordinators: int,
        ledger: Ledger,
        restart_database: Callable[[], object] | None,
        spares: Topology,
    ) -> None:
        self._store, self._ledger, self._restart_database = store, ledger, restart_database
        self._peers = [Peer(store, f"coordinator-{n + 1}") for n in range(1, coordinators)]
        # The store's own client is closed and replaced whenever the store is killed.
        self.clients = [Client(store.endpoint, store.token), *(p.client for p in self._peers)]
        self._all = range(coordinators)
        self._numbers = {coordinator_name(number): number for number in self._all}
        self._struck: list[str] = []
        self._hardware = Hardware(StoreFolder(store.dir), self.clients[0])
        self._operator = Operator(self.clients[0], self._hardware, spares)

    def start_peers(self) -> None:
        for peer in self._peers:
            peer.start(self._topology())

    def close(self) -> None:
        self._operator.close()
        for peer in self._peers:
            peer.kill()
        for client in self.clients:
            client.close()

    def prepare(self, plan: Round) -> None:
        """Copy the disks that a round to come will put back."""
        for fault in plan.faults:
            if fault.mode == "old-disk":
                self._hardware.copy_disks(fault.target)

    def strike(self, fault: Fault) -> None:
        """Nodes stay struck, and changes go on, until `restore`. Anything else serves again when
        this returns."""
        if fault.mode in CHANGES:
            self._operator.begin(fault)
        elif fault.target == CATALOG:
            with self._ledger.outage(self._all):
                self._kill_everything()
                self._recover()
                self._start_everything()
        elif fault.target in self._numbers:
            number = self._numbers[fault.target]
            with self._ledger.outage([number]):
                (self._freeze if fault.mode == "freeze" else self._crash)(number)
                insist(self.clients[number].status)
        elif fault.target in (EVERYTHING, DATABASE):
            with self._ledger.outage(self._all):
                if fault.target == EVERYTHING:
                    if fault.mode == "power-cut":
                        insist(self._hardware.cut_power)
                    self._kill_everything()
                    self._start_everything()
                elif self._restart_database:
                    self._restart_database()
                for client in self.clients:
                    insist(client.status)
        else:
            self._strike_nodes(fault)
            self._struck.append(fault.target)

    def restore(self) -> None:
        while self._struck:
            insist(partial(self.clients[0].restore, self._struck.pop()))
        self._operator.finish()

    def is_healthy(self) -> bool:
        return self._problem() is None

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

        return insist(whole)

    def _strike_nodes(self, fault: Fault) -> None:
        fail = partial(self.clients[0].fail, fault.target)
        if fault.mode == "power-cut":
            insist(partial(self._hardware.cut_power, fault.target))
        elif fault.mode == "old-disk":
            self._hardware.copy_disks(fault.target)  # of nodes that are too new to have a copy
            insist(partial(fail, "wipe"))
            self._hardware.put_back_disks(fault.target)
        else:
            insist(partial(fail, fault.mode))

    def _problem(self) -> str | None:
        problems = (insist(client.status)["problem"] for client in self.clients)
        return next(filter(None, problems), None)

    def _unreadable(self) -> bool:
        if any(finding.kind == "refused" for finding in self._ledger.findings):
            return True
        client = self.clients[0]
        missing = insist(client.status)["missing_chunks"]
        return bool(missing and insist(client.margin)["unreadable_segments"])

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

    def _kill_everything(self) -> None:
        for peer in self._peers:
            peer.send(signal.SIGKILL)
        self._store.kill()
        for peer in self._peers:
            peer.kill()

    def _start_everything(self) -> None:
        """All nodes come back, so this ends their faults, though not what those have destroyed."""
        self._struck.clear()
        self._store.topology = None  # as recorded, since it may have grown
        self._store.start()
        self.start_peers()

    def _recover(self) -> None:
        lose_catalog(self._store)
        try:
            recover(self._store)
        except RackstoreError as error:
            for key, value in list(self._ledger.latest.items()):
                if value != ABSENT:
                    self._ledger.find("lost", f"it went with the catalog, and {error}", key)
            raise

    def _topology(self) -> Topology:
        return Topology(tuple(Node(**n) for n in insist(self.clients[0].topology)["nodes"]))
