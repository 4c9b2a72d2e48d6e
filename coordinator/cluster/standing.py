"""What background work may count on from each node, as the catalog records it.

A member's state is one coordinator's view of the moment. Its standing changes only when that
matters for repair, is shared by all coordinators, and outlasts a restart.
"""

from dataclasses import dataclass
from enum import StrEnum, auto
from functools import cached_property

from coordinator.catalog.rows import ACTIVE, DRAINED, NodeRow, StandingRow, SurveyRow
from coordinator.catalog.session import Session
from coordinator.cluster.member import Member


class Standing(StrEnum):
    SERVING = auto()
    FULL = auto()
    """It is short of space."""
    LEAVING = auto()
    """It answers, and is being drained or has been."""
    FAILING = auto()
    """It answers, but its disk cannot be relied on. Its chunks are wanted elsewhere."""
    SILENT = auto()
    """It does not answer, and is waited for."""
    GONE = auto()
    """It does not answer, and is waited for no longer."""

    @cached_property
    def answers(self) -> bool:
        return self not in (Standing.SILENT, Standing.GONE)

    @cached_property
    def written_off(self) -> bool:
        return self in (Standing.FAILING, Standing.GONE)

    @cached_property
    def reliable(self) -> bool:
        return self.answers and not self.written_off


def standing_of(member: Member, overdue: bool) -> Standing:
    if not member.answers:
        return Standing.GONE if overdue or member.row.role != ACTIVE else Standing.SILENT
    if member.state == "failing":
        return Standing.FAILING
    if member.row.role != ACTIVE:
        return Standing.LEAVING
    return Standing.FULL if member.short_of_space else Standing.SERVING


@dataclass(frozen=True)
class Outlook:
    """Of all nodes, in one view of the catalog."""

    nodes: dict[str, NodeRow]
    standings: dict[str, Standing]
    unsurveyed: frozenset[str]

    def of(self, node: str) -> Standing:
        return self.standings.get(node) or Standing.SERVING

    def is_retired(self, node: str) -> bool:
        """Drained and switched off."""
        return self.of(node) is Standing.GONE and self.nodes[node].role == DRAINED


def read_outlook(session: Session) -> Outlook:
    return Outlook(
        {row.id: row for row in session.rows(NodeRow)},
        {row.node: Standing(row.standing) for row in session.rows(StandingRow)},
        frozenset(row.node for row in session.rows(SurveyRow)),
    )
