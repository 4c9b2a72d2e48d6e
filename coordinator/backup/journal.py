"""The journal: each commit's changes, kept in the catalog until they are in a backup."""

import sqlalchemy as sa
from msgspec import Raw, msgpack

from coordinator.catalog.rows import BodyRow, JournalRow
from coordinator.catalog.session import SHIPPED, Session
from coordinator.catalog.table import TABLES, Query, sql

PAGE = 1024

_BODIES = TABLES[BodyRow].name
_decode_list = msgpack.Decoder(list[Raw]).decode
_decode_change = msgpack.Decoder(tuple[str, bool, Raw]).decode
_decode_content = msgpack.Decoder(int).decode

_journal = sql(JournalRow)
_after = _journal.c.number > sa.bindparam("after")
_urgent = _journal.c.urgent == 1
_FIRST_URGENT = Query(
    sa.select(_journal.c.number, _journal.c.at)
    .where(_after, _urgent)
    .order_by(_journal.c.number)
    .limit(1)
)
_URGENT_COUNT = Query(sa.select(sa.func.count()).select_from(_journal).where(_after, _urgent))
_name = sa.bindparam("name", type_=sa.LargeBinary)
_any_urgent = sa.select(sa.literal(1)).select_from(_journal).where(_after, _urgent).limit(1)
_ANY_URGENT = Query(_any_urgent)
_MENTIONING = Query(
    _any_urgent.where(sa.func.instr(_journal.c.changes, _name) > 0),
    postgres=_any_urgent.where(sa.text("position(:name IN changes) > 0").bindparams(_name)),
)


def mentions(session: Session, after: int, *values: str | bytes) -> bool:
    """Whether a later commit that matters may have changed a row with these values side by side.

    They are looked for as encoded, with their lengths, so a part of a longer name is no match.
    """
    if not (name := b"".join(map(msgpack.encode, values))):
        return bool(session.number(_ANY_URGENT, after=after))
    return bool(session.number(_MENTIONING, after=after, name=name))


def commits_after(session: Session, commit: int) -> list[JournalRow]:
    """A page of them."""
    return session.page(JournalRow, (commit,), PAGE)


def without_passing_bodies(commits: list[JournalRow]) -> list[tuple[int, bytes]]:
    """Their numbers and changes, for a backup that is only ever applied up to its end.

    An inline body that comes and goes among them is left out, since it would make no difference.
    """
    gone: set[int] = set()

    def matters(change: Raw) -> bool:
        table, present, values = _decode_change(change)
        if table != _BODIES:
            return True
        content = _decode_content(_decode_list(values)[0])
        if not present:
            gone.add(content)
        return not (present and content in gone)

    frames = []
    for number, _, _, changes in reversed(commits):
        if _BODIES.encode() in changes:
            kept = list(filter(matters, reversed(_decode_list(changes))))
            frames.append((number, msgpack.encode(kept[::-1])))
        else:
            frames.append((number, changes))
    return frames[::-1]


def first_unshipped(session: Session) -> JournalRow | None:
    """The oldest commit that matters and is not in the store, without its changes."""
    found = session.tuples(_FIRST_URGENT, after=session.counter(SHIPPED))
    return JournalRow(found[0][0], found[0][1], 1, b"") if found else None


def is_shipped(session: Session, commit: int) -> bool:
    """Whether `recover` would bring back all that matters up to this commit."""
    first = first_unshipped(session)
    return first is None or first.number > commit


def count_unshipped(session: Session) -> int:
    return session.number(_URGENT_COUNT, after=session.counter(SHIPPED))
