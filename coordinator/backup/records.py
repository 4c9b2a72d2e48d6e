"""What the records of the nodes' logs hold, version 1. See docs/catalog.md."""

from collections.abc import Iterable
from typing import Annotated

from msgspec import Meta, Raw, Struct, msgpack

from coordinator.backup.format import UNDECODABLE, require_known_revision, version_of
from coordinator.catalog.engine import REVISION
from coordinator.catalog.history import Mark, mark_at
from coordinator.catalog.rows import JournalRow
from coordinator.catalog.session import Session
from services.errors import Corrupt, SetupError
from services.protocol import wire

VERSION = 1


class Entry(Struct, frozen=True, array_like=True):
    """One commit. It names the one before in full, so that two histories cannot be spliced."""

    commit: int
    term: str
    previous_term: str
    changes: Raw

    @property
    def mark(self) -> Mark:
        return Mark(self.commit, self.term)

    @property
    def follows(self) -> Mark:
        return Mark(self.commit - 1, self.previous_term)


class Record(Struct, frozen=True):
    version: int
    revision: str
    """Of the catalog, which gives the meaning of the rows."""
    entries: Annotated[list[Entry], Meta(min_length=1)]


def entries_of(session: Session, commits: list[JournalRow]) -> list[Entry]:
    """`commits` are consecutive."""
    first, last = commits[0].number, commits[-1].number
    term = mark_at(session, first - 1).term
    one_term = mark_at(session, last).term == term
    entries = []
    for row in commits:
        previous, term = term, term if one_term else mark_at(session, row.number).term
        entries.append(Entry(row.number, term, previous, Raw(row.changes)))
    return entries


def pack_record(entries: Iterable[Entry]) -> bytes:
    return wire.with_checksum(msgpack.encode(Record(VERSION, REVISION, list(entries))))


def read_record(data: bytes) -> Record:
    """Raises `SetupError` for a later release's: to pass over it would lose what it holds."""
    content = wire.without_checksum(data)
    try:
        if (version := version_of(content)) != VERSION:
            raise SetupError(
                f"the nodes hold a log of format {version}, from a newer release; "
                f"this one reads format {VERSION}"
            )
        record = msgpack.decode(content, type=Record)
    except UNDECODABLE as error:
        raise Corrupt(f"the log's record is malformed: {error}") from None
    require_known_revision(record.revision)
    return record
