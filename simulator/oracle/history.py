"""What clients were told, and so what each object, version and access key may now be."""

import math
from collections.abc import Callable, Collection, Hashable
from functools import partial
from typing import Generic, TypeVar

from services.clock import Clock
from simulator.oracle.expiry import Expiry
from simulator.oracle.findings import Rule, Stale, Violation

T = TypeVar("T", bound=Hashable)

MARKER = "a delete marker"


class Register(Generic[T]):
    """One value, with one write at a time and any number of reads. None is its absence."""

    def __init__(self, name: str, is_due: Callable[[], bool] = lambda: False) -> None:
        """`is_due` says whether a lifecycle rule may by now have removed it."""
        self.name, self._is_due = name, is_due
        self.writing = False
        self.acknowledged_at = self._settled_at = 0.0
        self._inherited: list[tuple[float, list[T | None]]] = []
        """What was possible at each start of the coordinator that found a write unanswered."""
        self._unanswered: set[T | None] = set()
        """Written since the last acknowledged write."""
        self._possible_until: dict[T | None, float] = {None: math.inf}

    @property
    def possible(self) -> list[T | None]:
        return [value for value, until in self._possible_until.items() if until == math.inf]

    @property
    def has_unanswered(self) -> bool:
        return bool(self._unanswered)

    def begin_write(self, values: Collection[T | None]) -> None:
        """It writes one of these. Unless it is acknowledged, it may or may not take effect."""
        self.writing = True
        self._unanswered.update(values)
        self._possible_until.update(dict.fromkeys(values, math.inf))

    def end_write(self, acknowledged: Collection[T | None] | None, now: float) -> None:
        self.writing, self._settled_at = False, now
        if acknowledged is not None:
            self._admit_expiry()
            self.acknowledged_at = now
            self._unanswered.clear()
            self._inherited.clear()
            self._narrow(acknowledged, now)

    def read(self, value: T | None, started: float, now: float) -> None:
        if value is None:
            self._admit_expiry()
        until = self._possible_until.get(value)
        if until is None:
            raise Violation(Rule.ACKNOWLEDGED, f"{self.name} is {value}, which nobody wrote")
        if until < started:
            raise Stale(
                f"{self.name} is {value or 'absent'}, though it has been "
                f"{' or '.join(str(each or 'absent') for each in self.possible)} "
                f"since {until:.2f} s"
            )
        if until == math.inf and not self.writing and self._settled_at < started:
            self._narrow([value], now)

    def coordinator_started(self, now: float) -> None:
        if self._unanswered:
            self._inherited.append((now, self.possible))

    def doubt_the_unanswered(self, now: float, stored_at: float) -> None:
        """A write that got no answer may be in some node's log, and take effect only now.

        Or it may be in none, though it has been read: a coordinator that cannot reach the nodes
        shows all that it has inherited. At `stored_at` the nodes last had every commit.
        """
        self._settled_at = now
        earlier = [value for at, values in self._inherited if at >= stored_at for value in values]
        self._possible_until.update(dict.fromkeys([*self._unanswered, *earlier], math.inf))

    def _admit_expiry(self) -> None:
        if self._is_due():
            self._possible_until[None] = math.inf

    def _narrow(self, values: Collection[T | None], now: float) -> None:
        for value in self.possible:
            if value not in values:
                self._possible_until[value] = now


class Version:
    """One that a client was given the id of."""

    def __init__(
        self, path: str, id: str, values: Collection[str], now: float, is_due: Callable[[], bool]
    ) -> None:
        self.path, self.id, self.target = path, id, f"{path}?versionId={id}"
        name = f"version {id} of {path}"
        self.hold = Register[str](f"the legal hold on {name}")
        self.retention = Register[str](f"the retention of {name}")
        self.content = Register[str](name, lambda: is_due() and not self.is_surely_locked)
        self.registers = self.content, self.hold, self.retention
        self.content.begin_write(values)
        self.content.end_write(values, now)

    @property
    def in_use(self) -> bool:
        return any(register.writing for register in self.registers)

    @property
    def is_surely_locked(self) -> bool:
        return None not in self.hold.possible or None not in self.retention.possible

    @property
    def may_be_locked(self) -> bool:
        return any([*self.hold.possible, *self.retention.possible])

    def begin_removal(self) -> None:
        """Even one that gets no answer cannot take a version that is surely locked."""
        self.content.begin_write([] if self.is_surely_locked else [None])

    def removed(self, started: float, now: float) -> None:
        """That shows that it had no lock."""
        for lock in (self.hold, self.retention):
            lock.read(None, started, now)

    def kept_by_a_lock(self) -> None:
        if not self.may_be_locked:
            raise Stale(f"{self.content.name} has a lock that nobody set")


class History:
    def __init__(self, clock: Clock) -> None:
        self.expiry = Expiry(clock)
        self.objects: dict[str, Register[str]] = {}
        """ETags, by `BUCKET/KEY`."""
        self.versions: list[Version] = []
        """Each key's are oldest first."""
        self.access_keys: dict[str, Register[str]] = {}

    def object(self, path: str) -> Register[str]:
        is_due = partial(self.expiry.object_is_due, path)
        return self.objects.setdefault(path, Register(f"object {path}", is_due))

    def written(
        self, path: str, values: Collection[str | None], version: str | None, now: float
    ) -> None:
        """A write of an object was acknowledged, with the id of its `version` if it has one."""
        self.object(path).end_write(values, now)
        write = self.expiry.write_acknowledged(path)
        if version:
            contents = [value or MARKER for value in values]
            is_due = partial(self.expiry.version_is_due, path, write, MARKER in contents)
            self.versions.append(Version(path, version, contents, now, is_due))

    def unexpired(self) -> tuple[list[str], list[Version]]:
        """What rules are sure to take in time, and has not been seen to be gone."""
        paths = self.expiry.in_force
        free = (each for each in self.versions if each.path in paths and not each.may_be_locked)
        return (
            [path for path in paths if any(self.object(path).possible)],
            [version for version in free if set(version.content.possible) - {None, MARKER}],
        )

    def coordinator_started(self, now: float) -> None:
        for register in self._registers():
            register.coordinator_started(now)

    def doubt_the_unanswered(self, now: float, all_shipped_at: float) -> None:
        registers = self._registers()
        stored_at = max([all_shipped_at, *(register.acknowledged_at for register in registers)])
        for register in registers:
            register.doubt_the_unanswered(now, stored_at)

    def _registers(self) -> list[Register[str]]:
        of_versions = [register for version in self.versions for register in version.registers]
        return [*self.objects.values(), *of_versions, *self.access_keys.values()]
