"""The catalog's part of the status: its database, its standbys, and the coordinators on it."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from coordinator.catalog.rows import CoordinatorRow
from coordinator.catalog.session import COMMIT, STALE, Session
from coordinator.catalog.table import Query
from coordinator.cluster.lease import coordinator_of

SILENT_SECONDS = 5
"""A coordinator renews its lease every second."""

_senders = sa.table(
    "pg_stat_replication", *map(sa.column, ("application_name", "sync_state", "state"))
).c
# A server that has diverged, is catching up or is being copied is connected too.
_STANDBYS = (
    sa.select(_senders.application_name, _senders.sync_state)
    .where(sa.func.coalesce(_senders.state, "streaming") == "streaming")
    .where(_senders.application_name != "pg_basebackup")
    .order_by(_senders.application_name)
)
_STANDBY_NAMES = sa.select(sa.text("current_setting('synchronous_standby_names')"))


@dataclass(frozen=True)
class Standby:
    name: str
    synchronous: bool | None
    """None unless the coordinator's role is in pg_read_all_stats."""


@dataclass(frozen=True)
class CatalogStatus:
    database: Literal["sqlite", "postgresql"]
    state: Literal["current", "unproven", "stale"]
    commit: int
    primary: str | None
    synchronous: bool
    """Whether a commit waits for a standby."""
    standbys: list[Standby]


@dataclass(frozen=True)
class CoordinatorStatus:
    id: str
    name: str
    rack: str | None
    state: Literal["up", "silent"]
    leads: bool
    """It runs the background work."""
    answering: bool
    """It gave this status."""
    workers: int
    """Its processes that hold a lease."""


def catalog_status(session: Session, proven: bool) -> CatalogStatus:
    primary, synchronous, standbys = session.host, False, []
    if primary is not None:
        synchronous = session.tuples(Query(_STANDBY_NAMES)) != [("",)]
        standbys = [
            Standby(name, None if state is None else state in ("sync", "quorum"))
            for name, state in session.tuples(Query(_STANDBYS))
        ]
    return CatalogStatus(
        database="sqlite" if primary is None else "postgresql",
        state="stale" if session.counter(STALE) else "current" if proven else "unproven",
        commit=session.counter(COMMIT),
        primary=primary,
        synchronous=synchronous,
        standbys=standbys,
    )


def coordinators(session: Session, own_id: str, now: float) -> list[CoordinatorStatus]:
    """Those with a lease. One that stays silent loses it, and is then no longer listed."""
    rows = sorted(session.rows(CoordinatorRow), key=lambda row: (row.name, row.id))
    workers = Counter(coordinator_of(row.id) for row in rows)
    return [
        CoordinatorStatus(
            id=row.id,
            name=row.name,
            rack=row.rack or None,
            state="up" if row.id == own_id or now - row.renewed < SILENT_SECONDS else "silent",
            leads=bool(row.leads),
            answering=row.id == own_id,
            workers=workers[row.id],
        )
        for row in rows
        if row.id in workers
    ]
