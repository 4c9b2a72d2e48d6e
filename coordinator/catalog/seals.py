"""Checksums on the rows that locate bytes.

An object's row binds its name to a content, an extent's binds a place in that content to a range
of a segment, and a segment's binds its id to its code and sizes. An inline body's binds its bytes
to its content, and chunks vouch for themselves. So a damaged row is an error, and never another
object's bytes.

A row is sealed when those fields are set from ones that were intact, and not on every write: a
change to its other fields carries a broken seal along.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar

from msgspec import msgpack
from xxhash import xxh3_64_intdigest

from coordinator.catalog.rows import BodyRow, ExtentRow, ObjectRow, PartRow, SegmentRow, VersionRow
from coordinator.catalog.table import TABLES
from coordinator.errors import DamagedRow

Sealed = TypeVar("Sealed", ObjectRow, VersionRow, PartRow, BodyRow, ExtentRow, SegmentRow)


def _of_version(row: ObjectRow | VersionRow, is_marker: int) -> tuple[Any, ...]:
    """The same in both tables, so that a version takes its seal along, whole or broken."""
    located, named = (
        (row.bucket, row.key, row.content, row.size),
        (row.ordinal, row.is_null, is_marker),
    )
    return located if named == (0, 1, 0) else located + named


_COVERED: dict[type, Callable[[Any], tuple[Any, ...]]] = {
    ObjectRow: lambda row: _of_version(row, is_marker=0),
    VersionRow: lambda row: _of_version(row, row.is_marker),
    PartRow: attrgetter("upload", "number", "content", "size"),
    BodyRow: attrgetter("content", "data"),
    ExtentRow: attrgetter("content", "position", "segment", "start", "length"),
    SegmentRow: attrgetter("id", "code", "base", "size", "symbol_bytes"),
}


def seal_of(values: tuple[Any, ...]) -> int:
    return xxh3_64_intdigest(msgpack.encode(values)) >> 1


def sealed(row: Sealed) -> Sealed:
    fields: list[Any] = list(row)  # every write comes by here, and `_replace` is slow
    fields[row._fields.index("seal")] = seal_of(_COVERED[type(row)](row))
    return type(row)(*fields)


def is_intact(row: Sealed) -> bool:
    return row.seal == seal_of(_COVERED[type(row)](row))


def intact(row: Sealed) -> Sealed:
    """`row`, or `DamagedRow`."""
    if not is_intact(row):
        table = TABLES[type(row)]
        key = ", ".join(f"{name} {value!r}" for name, value in zip(table.key, row, strict=False))
        raise DamagedRow(f"the catalog's row of {table.name} with {key} fails its checksum")
    return row
