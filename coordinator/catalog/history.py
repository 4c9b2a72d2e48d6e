"""Which history a catalog has, and not only how long it is.

Commits are numbered, and each lies in a term with a random id. The first commit over any new
connection to the database begins a term. A copy of a catalog, or a replica that takes over, is
reached by new connections, so from there on its commits lie in terms that the original never had.
"""

from typing import NamedTuple

import sqlalchemy as sa

from coordinator.catalog.rows import TermRow
from coordinator.catalog.session import COMMIT, Session
from coordinator.catalog.table import Query, sql

_terms = sql(TermRow)
_TERM_AT = Query(
    sa.select(_terms)
    .where(_terms.c.began <= sa.bindparam("commit"))
    .order_by(_terms.c.began.desc())
    .limit(1)
)
_RECOVERY_AFTER = Query(
    sa.select(_terms).where(_terms.c.began > sa.bindparam("commit"), _terms.c.recovered == 1)
)


class Mark(NamedTuple):
    """A point in one history. Those from before catalog 0002 have no term."""

    commit: int = 0
    term: str = ""


def mark_at(session: Session, commit: int) -> Mark:
    found = session.rows(TermRow, _TERM_AT, commit=commit)
    return Mark(commit, found[0].id if found else "")


def passed_through(session: Session, mark: Mark) -> bool:
    """Whether this catalog has all that the one at `mark` had, or `recover` has superseded it."""
    if mark.commit > session.counter(COMMIT):
        return False
    if not mark.term or mark_at(session, mark.commit) == mark:
        return True
    return bool(session.rows(TermRow, _RECOVERY_AFTER, commit=mark.commit))
