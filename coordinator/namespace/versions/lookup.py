"""Finding versions in the two tables that hold them.

`objects` has each key's current version unless that is a delete marker, so reading or listing
objects never meets another. `versions` has the rest. Above this module, both are `VersionRow`s.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import sqlalchemy as sa

from coordinator.catalog.rows import ObjectRow, VersionRow
from coordinator.catalog.seals import intact
from coordinator.catalog.session import Session
from coordinator.catalog.table import Query, sql
from coordinator.errors import Invalid
from coordinator.namespace.errors import shown

NULL = "null"
BEFORE_ALL = -(2**63)
"""Less than any ordinal."""

_ID = re.compile(r"[0-7][0-9a-f]{15}")

_objects, _versions = sql(ObjectRow), sql(VersionRow)
_of_key = sa.select(_versions).where(
    _versions.c.bucket == sa.bindparam("bucket"), _versions.c.key == sa.bindparam("key")
)
# Asked for the whole row, SQLite would pass over the index and read all of the key's versions.
_NULL_VERSION = Query(_of_key.with_only_columns(_versions.c.ordinal).where(sa.text("is_null = 1")))
_OLDER = Query(
    _of_key.where(_versions.c.ordinal > sa.bindparam("ordinal"))
    .order_by(_versions.c.ordinal)
    .limit(sa.bindparam("count"))
)
_NEWEST_NONCURRENT = Query(
    _of_key.with_only_columns(_versions.c.ordinal)
    .where(_versions.c.superseded > 0)
    .order_by(_versions.c.ordinal)
    .limit(sa.bindparam("count"))
)


class _Named(Protocol):
    @property
    def ordinal(self) -> int: ...

    @property
    def is_null(self) -> int: ...


def version_id(row: _Named) -> str:
    return NULL if row.is_null else f"{-row.ordinal:016x}"


def ordinal_of(version: str) -> int:
    """Of a version id other than `null`."""
    if not _ID.fullmatch(version):
        raise Invalid(f"{shown(version)} is not a version id")
    return -int(version, 16)


def is_object(row: VersionRow) -> bool:
    """Whether it belongs in `objects`."""
    return not (row.superseded or row.is_marker)


def as_version(row: ObjectRow) -> VersionRow:
    return VersionRow._make((*row[:2], row.ordinal, *row[2:8], *row[9:], 0.0, 0))


def as_stored(row: VersionRow) -> ObjectRow | VersionRow:
    if not is_object(row):
        return row
    return ObjectRow._make((*row[:2], *row[3:9], row.ordinal, *row[9:12]))


def intact_version(row: VersionRow) -> VersionRow:
    """`row`, or a `DamagedRow` that names the table in which it lies."""
    stored = as_stored(row)
    return as_version(intact(stored)) if isinstance(stored, ObjectRow) else intact(stored)


def current_object(session: Session, bucket: str, key: bytes) -> VersionRow | None:
    row = session.get(ObjectRow, bucket, key)
    return as_version(row) if row else None


def next_older(session: Session, bucket: str, key: bytes, ordinal: int) -> VersionRow | None:
    """Among noncurrent versions and markers."""
    found = session.rows(VersionRow, _OLDER, bucket=bucket, key=key, ordinal=ordinal, count=1)
    return found[0] if found else None


def current_marker(session: Session, bucket: str, key: bytes) -> VersionRow | None:
    row = next_older(session, bucket, key, BEFORE_ALL)
    return row if row and not row.superseded else None


def newest_noncurrent(session: Session, bucket: str, key: bytes, count: int) -> list[int]:
    """Their ordinals, newest first."""
    found = session.tuples(_NEWEST_NONCURRENT, bucket=bucket, key=key, count=count)
    return [ordinal for (ordinal,) in found]


def version_at(session: Session, bucket: str, key: bytes, ordinal: int) -> VersionRow | None:
    current = current_object(session, bucket, key)
    if current and current.ordinal == ordinal:
        return current
    return session.get(VersionRow, bucket, key, ordinal)


def version_named(session: Session, bucket: str, key: bytes, version: str) -> VersionRow | None:
    if version != NULL:
        row = version_at(session, bucket, key, ordinal_of(version))
        return row if row and not row.is_null else None
    current = current_object(session, bucket, key)
    if current and current.is_null:
        return current
    found = session.tuples(_NULL_VERSION, bucket=bucket, key=key)
    return session.get(VersionRow, bucket, key, found[0][0]) if found else None


def across_tables(
    fields: Sequence[str],
    where: Callable[[Any], Sequence[sa.ColumnElement[bool]]],
    downwards: bool = False,
) -> Query:
    """A page of `count` versions of any kind, by bucket, key and ordinal.

    `where` is given each table's columns. At most `count` rows are read from either.
    """
    zero = sa.literal_column("0", sa.BigInteger)  # for the columns that `objects` lacks
    direction, count = sa.desc if downwards else sa.asc, sa.bindparam("count", type_=sa.BigInteger)
    pages = [
        sa.select(*(table.c[f] if f in table.c else zero.label(f) for f in fields))
        .where(*where(table.c))
        .order_by(*map(direction, table.primary_key))
        .limit(count)
        .subquery(f"page_of_{table.name}")
        for table in (_objects, _versions)
    ]
    both = sa.union_all(*map(sa.select, pages))
    order = [both.selected_columns[f] for f in ("bucket", "key", "ordinal") if f in fields]
    return Query(both.order_by(*map(direction, order)).limit(count))


def place(columns: Any) -> sa.Tuple:
    return sa.tuple_(columns.bucket, columns.key, columns.ordinal)


GIVEN_PLACE = sa.tuple_(
    sa.bindparam("bucket", type_=sa.Text),
    sa.bindparam("key", type_=sa.LargeBinary),
    sa.bindparam("ordinal", type_=sa.BigInteger),
)
_AFTER = across_tables(VersionRow._fields, lambda columns: [place(columns) > GIVEN_PLACE])


def versions_after(session: Session, after: VersionRow, count: int) -> list[VersionRow]:
    """A page of all the store's versions."""
    bucket, key, ordinal = after[:3]
    return session.rows(VersionRow, _AFTER, bucket=bucket, key=key, ordinal=ordinal, count=count)
