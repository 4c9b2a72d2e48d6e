"""Pages of a bucket's objects, versions or uploads, in the order of their keys' bytes.

A page reads a bounded number of rows per entry: a common prefix is passed by one seek, however
many keys lie under it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

import sqlalchemy as sa

from coordinator.catalog.rows import ObjectRow, UploadRow
from coordinator.catalog.session import Session
from coordinator.catalog.table import Query, sql
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.versions.lookup import (
    BEFORE_ALL,
    NULL,
    across_tables,
    ordinal_of,
    version_named,
)

PAST = b"\xff"
"""No UTF-8 has this byte, so `prefix + PAST` comes after every key under the prefix."""
FEWEST_ROWS = 4

_objects, _uploads = sql(ObjectRow).c, sql(UploadRow).c
_OBJECTS = Query(
    sa.select(_objects.key, _objects.size, _objects.etag, _objects.modified, _objects.storage_class)
    .where(_objects.bucket == sa.bindparam("bucket"))
    .where(_objects.key >= sa.bindparam("start"), _objects.key < sa.bindparam("stop"))
    .order_by(_objects.key)
    .limit(sa.bindparam("count"))
)
_UPLOADS = Query(
    sa.select(_uploads.key, _uploads.id, _uploads.created)
    .where(_uploads.bucket == sa.bindparam("bucket"), _uploads.key < sa.bindparam("stop"))
    .where(
        sa.tuple_(_uploads.key, _uploads.id) > sa.tuple_(sa.bindparam("start"), sa.bindparam("id"))
    )
    .order_by(_uploads.key, _uploads.id)
    .limit(sa.bindparam("count"))
)


class ListedObject(NamedTuple):
    key: bytes
    size: int
    etag: str
    modified: float
    storage_class: str


class ListedVersion(NamedTuple):
    key: bytes
    size: int
    etag: str
    modified: float
    storage_class: str
    ordinal: int
    is_null: int
    superseded: float
    is_marker: int


class ListedUpload(NamedTuple):
    key: bytes
    id: bytes
    created: float


Entry = TypeVar("Entry", ListedObject, ListedVersion, ListedUpload)

_given = sa.tuple_(
    sa.bindparam("start", type_=sa.LargeBinary), sa.bindparam("ordinal", type_=sa.BigInteger)
)
_VERSIONS = across_tables(
    ListedVersion._fields,
    lambda columns: [
        columns.bucket == sa.bindparam("bucket"),
        columns.key < sa.bindparam("stop"),
        sa.tuple_(columns.key, columns.ordinal) > _given,
    ],
)


class Selection(NamedTuple):
    prefix: bytes = b""
    delimiter: bytes = b""
    after: bytes = b""
    """Only keys and common prefixes that come after this."""
    limit: int = 1000

    def common_prefix(self, key: bytes) -> bytes:
        """What stands for `key` in the listing; empty if it stands for itself."""
        if not (self.delimiter and key.startswith(self.prefix)):
            return b""
        at = key.find(self.delimiter, len(self.prefix))
        return key[: at + len(self.delimiter)] if at >= 0 else b""


@dataclass
class Page(Generic[Entry]):
    entries: list[Entry] = field(default_factory=list)
    prefixes: list[bytes] = field(default_factory=list)
    resume_after: bytes | None = None
    """The page's last key or common prefix, if more follow it."""


class _Position(NamedTuple):
    """The least key that is still wanted, and the last of its uploads or versions that is not."""

    key: bytes
    id: bytes = b""
    ordinal: int = BEFORE_ALL


def list_objects(session: Session, bucket: str, selection: Selection) -> Page[ListedObject]:
    find_bucket(session, bucket)
    stop = selection.prefix + PAST

    def fetch(start: _Position, count: int) -> list[ListedObject]:
        rows = session.tuples(_OBJECTS, bucket=bucket, start=start.key, stop=stop, count=count)
        return list(map(ListedObject._make, rows))

    return _page(_walk(fetch, _first(selection), selection), selection.limit)


def list_versions(
    session: Session, bucket: str, selection: Selection, after_version: str = ""
) -> Page[ListedVersion]:
    """Each key's are newest first. With `after_version`, the older ones of `selection.after` lead.

    That version may be gone. If it is `null`, its place is gone too, and the key starts over.
    """
    find_bucket(session, bucket)
    stop, within = selection.prefix + PAST, None
    if after_version == NULL:
        null = version_named(session, bucket, selection.after, NULL)
        within = _Position(selection.after, ordinal=null.ordinal if null else BEFORE_ALL)
    elif after_version:
        within = _Position(selection.after, ordinal=ordinal_of(after_version))

    def fetch(start: _Position, count: int) -> list[ListedVersion]:
        rows = session.tuples(
            _VERSIONS, bucket=bucket, start=start.key, ordinal=start.ordinal, stop=stop, count=count
        )
        return list(map(ListedVersion._make, rows))

    return _page(_walk(fetch, _first(selection, within), selection), selection.limit)


def list_uploads(
    session: Session, bucket: str, selection: Selection, after_id: bytes = b""
) -> Page[ListedUpload]:
    """With `after_id`, the later uploads of the key `selection.after` come first."""
    find_bucket(session, bucket)
    stop = selection.prefix + PAST

    def fetch(start: _Position, count: int) -> list[ListedUpload]:
        rows = session.tuples(
            _UPLOADS, bucket=bucket, start=start.key, id=start.id, stop=stop, count=count
        )
        return list(map(ListedUpload._make, rows))

    within = _Position(selection.after, after_id) if after_id else None
    return _page(_walk(fetch, _first(selection, within), selection), selection.limit)


def _first(selection: Selection, within: _Position | None = None) -> _Position:
    if common := selection.common_prefix(selection.after):
        return _Position(common + PAST)
    return max(_Position(selection.prefix), within or _Position(selection.after + b"\0"))


def _after(row: ListedObject | ListedVersion | ListedUpload) -> _Position:
    if isinstance(row, ListedObject):
        return _Position(row.key + b"\0")
    if isinstance(row, ListedUpload):
        return _Position(row.key, id=row.id)
    return _Position(row.key, ordinal=row.ordinal)


def _walk(
    fetch: Callable[[_Position, int], list[Entry]], start: _Position, selection: Selection
) -> Iterator[Entry | bytes]:
    """Entries and common prefixes. Each query asks for twice what the last one turned up."""
    count = FEWEST_ROWS if selection.delimiter else selection.limit + 1
    while True:
        rows, found = fetch(start, count), 0
        for row in rows:
            if row.key < start.key:
                continue
            found += 1
            if common := selection.common_prefix(row.key):
                start = _Position(common + PAST)
                yield common
            else:
                start = _after(row)
                yield row
        if len(rows) < count:
            return
        count = max(FEWEST_ROWS, 2 * found)


def _page(walk: Iterator[Entry | bytes], limit: int) -> Page[Entry]:
    page: Page[Entry] = Page()
    last = b""
    for item in islice(walk, limit):
        if isinstance(item, bytes):
            page.prefixes.append(last := item)
        else:
            page.entries.append(item)
            last = item.key
    if last and next(walk, None) is not None:
        page.resume_after = last
    return page
