"""The model: each key is a register, and what clients saw of it must be linearizable.

That is, there must be an order of the operations, each placed between its request and its answer,
in which every one sees what the last write before it left. A write whose outcome is unknown may be
placed at any time after its request, or nowhere. The search keeps every state that the key can
be in, and places an operation no sooner than an answer forces it to.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from rackstore.chaos.findings import Finding, Kind

UNKNOWN = math.inf
"""The end of a write that may or may not have happened, or may yet."""
ABSENT = ""
"""The value of a key without an object. Every other value is an ETag.

A version is a register too, whose ETag is followed by `HELD` while it is under a legal hold.
"""
HELD = " on hold"


class Is(NamedTuple):
    value: str

    def accepts(self, value: str) -> bool:
        return value == self.value


@dataclass(frozen=True)
class Other:
    """What a failed precondition shows: there is an object, and it is not this one."""

    value: str = ABSENT

    def accepts(self, value: str) -> bool:
        return value not in (ABSENT, self.value)


@dataclass(frozen=True)
class AtMost:
    """What a refused range shows: there is an object, and it ends before the range starts."""

    size_bytes: int
    bytes_of: Callable[[str], memoryview | None] = field(repr=False, compare=False)

    def accepts(self, value: str) -> bool:
        data = self.bytes_of(value)
        return data is not None and len(data) <= self.size_bytes


@dataclass(frozen=True)
class Unlocked:
    """What a version's removal shows."""

    def accepts(self, value: str) -> bool:
        return not value.endswith(HELD)


@dataclass(frozen=True, eq=False)
class Operation:
    """A read sees, a write leaves, and a conditional write does both in one step."""

    name: str
    key: str
    start: float
    end: float
    sees: Is | Other | AtMost | Unlocked | None = None
    leaves: str | None = None

    def accepts(self, value: str) -> bool:
        return self.sees is None or self.sees.accepts(value)


class _State(NamedTuple):
    value: str
    placed: frozenset[Operation]
    """Those of the unanswered operations that have had their turn."""


def check(history: Iterable[Operation], settled_at: float = math.inf) -> list[Finding]:
    """Every operation that no order explains. From `settled_at` on, a stale read is a loss."""
    by_key = defaultdict(list)
    for operation in history:
        by_key[operation.key].append(operation)
    findings = [
        _finding(operation, possible, settled_at)
        for operations in by_key.values()
        for operation, possible in _unexplained(operations)
    ]
    return sorted(findings, key=lambda finding: finding.at_seconds)


def _unexplained(operations: list[Operation]) -> Iterator[tuple[Operation, set[str]]]:
    """Each with the values that it could have found."""
    events = [(each.start, False, each) for each in operations]
    events += [(each.end, True, each) for each in operations if each.end != UNKNOWN]
    states, waiting = {_State(ABSENT, frozenset())}, []
    for _, answered, operation in sorted(events, key=lambda event: event[:2]):
        if not answered:
            waiting.append(operation)
            continue
        reached = _reach(states, waiting, operation)
        waiting.remove(operation)
        if explained := [state for state in reached if operation in state.placed]:
            states = _least({_State(value, placed - {operation}) for value, placed in explained})
            continue
        yield operation, {state.value for state in reached}
        # From here on either account will do, so that one mistake is reported once.
        if (shown := _shown(operation)) is not None:
            states |= {_State(shown, state.placed) for state in states}


def _reach(states: set[_State], waiting: list[Operation], goal: Operation) -> set[_State]:
    """All that placing waiting operations leads to, going no further once `goal` is placed."""
    reached, frontier = set(), list(states)
    while frontier:
        value, placed = frontier.pop()
        # A read changes nothing, so the first moment that explains it is as good as any.
        placed |= {each for each in waiting if each.leaves is None and each.accepts(value)}
        if (state := _State(value, placed)) in reached:
            continue
        reached.add(state)
        if goal not in placed:
            unplaced = [each for each in waiting if each not in placed]
            frontier += [_State(left, placed | {each}) for each, left in _writes(value, unplaced)]
    return reached


def _writes(value: str, unplaced: list[Operation]) -> Iterator[tuple[Operation, str]]:
    """The writes worth placing next. One of unknown outcome is kept for when it is needed."""
    tried = set()
    for write in unplaced:
        if write.leaves is None or not write.accepts(value):
            continue
        if write.end == UNKNOWN:
            needed = any(o.accepts(write.leaves) and not o.accepts(value) for o in unplaced)
            if not needed or (write.sees, write.leaves) in tried:
                continue
            tried.add((write.sees, write.leaves))
        yield write, write.leaves


def _least(states: set[_State]) -> set[_State]:
    """Without states that differ from another only in having spent more unknown writes."""
    kept: set[_State] = set()
    for state in sorted(states, key=lambda state: len(state.placed)):
        if not any(
            value == state.value
            and placed <= state.placed
            and all(each.end == UNKNOWN for each in state.placed - placed)
            for value, placed in kept
        ):
            kept.add(state)
    return kept


def _shown(operation: Operation) -> str | None:
    if operation.leaves is None and isinstance(operation.sees, Is):
        return operation.sees.value
    return operation.leaves


def _finding(operation: Operation, possible: set[str], settled_at: float) -> Finding:
    kind: Kind = "wrong"
    if isinstance(operation.sees, Unlocked):
        message = "a version was removed though it was under a legal hold"
        return Finding("lost", message, operation.end, operation.key)
    if operation.leaves is not None:
        what = "a conditional write won though its condition did not hold"
    elif possible == {ABSENT}:
        what = "a deleted object returned"
    elif isinstance(operation.sees, AtMost):
        what = f"a range from byte {operation.sees.size_bytes} was refused"
    elif not isinstance(operation.sees, Is):
        what = "a condition was refused though it held"
    elif operation.sees.value == ABSENT or operation.start >= settled_at:
        kind, what = "lost", "an acknowledged write is gone"
    else:
        what = "a read was stale"
    found = operation.sees.value or "nothing" if isinstance(operation.sees, Is) else "another"
    due = " or ".join(sorted(value or "nothing" for value in possible))
    message = f"{what}: the {operation.name} found {found}, and the key held {due}"
    return Finding(kind, message, operation.end, operation.key)
