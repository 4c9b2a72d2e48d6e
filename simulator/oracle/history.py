"""What clients were told, and so what each object, version and access key may now be."""

import math
from collections.abc import Collection, Hashable
from typing import Generic, TypeVar

from simulator.oracle.findings import Rule, Violation

T = TypeVar("T", bound=Hashable)


class Register(Generic[T]):
    """One value, with one write at a time and any number of reads. None is its absence."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.writing = False
        self._settled_at = 0.0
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
            self._unanswered.clear()
            self._narrow(acknowledged, now)

    def read(self, value: T | None, started: float, now: float) -> None:
        until = self._possible_until.get(value)
        if until is None:
            raise Violation(Rule.ACKNOWLEDGED, f"{self.name} is {value}, which nobody wrote")
        if until < started:
            raise Violation(
                Rule.ACKNOWLEDGED,
                f"{self.name} is {value or 'absent'}, though it has been "
                f"{' or '.join(str(each or 'absent') for each in self.possible)} "
                f"since {until:.2f} s",
            )
        if until == math.inf and not self.writing and self._settled_at < started:
            self._narrow([value], now)

    def doubt_the_unanswered(self, now: float) -> None:
        """A write that got no answer may be in some node's log, and take effect only now."""
        self._settled_at = now
        self._possible_until.update(dict.fromkeys(self._unanswered, math.inf))

    def _narrow(self, values: Collection[T | None], now: float) -> None:
        for value in self.possible:
            if value not in values:
                self._possible_until[value] = now


class Version:
    """One that a client was given the id of."""

    def __init__(self, path: str, id: str, values: Collection[str], now: float) -> None:
        self.path, self.id, self.target = path, id, f"{path}?versionId={id}"
        self.content, self.hold, self.retention = self.registers = [
            Register[str](f"{part} {id} of {path}")
            for part in ("version", "the legal hold on version", "the retention of version")
        ]
        self.content.begin_write(values)
        self.content.end_write(values, now)

    @property
    def in_use(self) -> bool:
        return any(register.writing for register in self.registers)

    def removed(self, started: float, now: float) -> None:
        """That shows that it had no lock."""
        for lock in (self.hold, self.retention):
            lock.read(None, started, now)

    def kept_by_a_lock(self) -> None:
        if not any([*self.hold.possible, *self.retention.possible]):
            raise Violation(Rule.ACKNOWLEDGED, f"{self.content.name} has a lock that nobody set")


class History:
    def __init__(self) -> None:
        self.objects: dict[str, Register[str]] = {}
        """ETags, by `BUCKET/KEY`."""
        self.versions: list[Version] = []
        """Each key's are oldest first."""
        self.access_keys: dict[str, Register[str]] = {}

    def object(self, path: str) -> Register[str]:
        return self.objects.setdefault(path, Register(f"object {path}"))

    def doubt_the_unanswered(self, now: float) -> None:
        of_versions = [register for version in self.versions for register in version.registers]
        for register in (*self.objects.values(), *of_versions, *self.access_keys.values()):
            register.doubt_the_unanswered(now)
