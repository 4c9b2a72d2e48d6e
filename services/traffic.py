"""Bytes counted where they move: by the receiver, from the body that it really got."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct, field

Purpose = Literal["write", "read", "repair", "scrub", "move", "catalog"]

COORDINATOR = ""
"""The coordinator as one end of a flow. It is in no rack."""


class Flow(Struct, array_like=True, frozen=True):
    source: str
    target: str
    size_bytes: int


class Tally(Struct, array_like=True):
    """The symbol bytes that one request moved between nodes and read from their disks."""

    flows: list[Flow] = field(default_factory=list)
    disk_read_bytes: int = 0

    def add(self, other: "Tally") -> None:
        self.flows = _merged([*self.flows, *other.flows])
        self.disk_read_bytes += other.disk_read_bytes


def _merged(flows: Iterable[Flow]) -> list[Flow]:
    totals: dict[tuple[str, str], int] = {}
    for flow in flows:
        ends = flow.source, flow.target
        totals[ends] = totals.get(ends, 0) + flow.size_bytes
    return [Flow(*ends, size) for ends, size in totals.items()]
