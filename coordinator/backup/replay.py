"""Filling a catalog from the newest readable snapshot, the journal after it, and the logs."""

import tempfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from msgspec import msgpack

from coordinator.backup.finder import Backup, Finder
from coordinator.backup.format import UNDECODABLE, unpack
from coordinator.backup.records import Entry, Record
from coordinator.catalog.history import Mark, mark_at
from coordinator.catalog.migrations.changes import upgraded
from coordinator.catalog.session import Change, Transaction
from coordinator.catalog.table import TABLES
from services.errors import SetupError

READ_BYTES = 1024 * 1024


async def replay(finder: Finder, tx: Transaction, scratch: Path) -> int:
    """Returns the commit that the catalog then shows: the last before any gap, or 0 for none."""
    for row in TABLES:
        tx.clear(row)
    backups, commit = finder.backups.values(), 0
    snapshots = [backup for backup in backups if backup.note.snapshot]
    for backup in sorted(snapshots, key=lambda backup: -backup.note.last):
        if await _apply(finder, backup, tx, 0, scratch):
            commit = backup.note.last
            break
    journal = [backup for backup in backups if not backup.note.snapshot]
    for backup in sorted(journal, key=lambda backup: (backup.note.first, -backup.note.last)):
        continues = backup.note.first <= commit + 1 <= backup.note.last
        if continues and await _apply(finder, backup, tx, commit, scratch):
            commit = backup.note.last
    return _apply_logs(await finder.logged_after(commit), tx, commit)


def follow(logs: Mapping[str, list[Record]], mark: Mark) -> Iterator[tuple[Entry, str]]:
    """The commits after `mark` in these nodes' logs, each with the catalog's revision.

    Where two histories go on from one commit, that on more nodes was acknowledged. One that never
    was may have been sent to a single node many times.
    """
    sequels: dict[Mark, dict[Mark, set[str]]] = defaultdict(lambda: defaultdict(set))
    entries: dict[Mark, tuple[Entry, str]] = {}
    for node, records in logs.items():
        for record in records:
            for entry in record.entries:
                sequels[entry.follows][entry.mark].add(node)
                entries[entry.mark] = entry, record.revision
    while mark in sequels:
        _, mark = max((len(nodes), sequel) for sequel, nodes in sequels[mark].items())
        yield entries[mark]


def _apply_logs(logs: Mapping[str, list[Record]], tx: Transaction, commit: int) -> int:
    for entry, revision in follow(logs, mark_at(tx, commit)):
        commit = entry.commit
        try:
            tx.replay(upgraded(msgpack.decode(entry.changes, type=list[Change]), revision))
        except (ValueError, TypeError, IndexError, *UNDECODABLE) as error:
            raise SetupError(f"commit {commit} is malformed in the logs: {error}") from None
    return commit


async def _apply(
    finder: Finder, backup: Backup, tx: Transaction, after: int, scratch: Path
) -> bool:
    """The whole backup is fetched first, so one that cannot be read changes nothing."""
    note = backup.note
    with tempfile.TemporaryFile(dir=scratch) as file:
        if not await finder.fetch(backup, file):
            return False
        file.seek(0)
        last = None if note.snapshot else note.first - 1
        try:
            for number, changes in unpack(iter(partial(file.read, READ_BYTES), b"")):
                # A snapshot's tables take many frames of one commit.
                if (
                    last is not None
                    and number != last + 1
                    and not (note.snapshot and number == last)
                ):
                    raise ValueError(f"it has commit {number} where {last + 1} belongs")
                last = number
                if number > after:
                    tx.replay(upgraded(changes, note.revision))
            if last != note.last:
                raise ValueError(
                    f"it ends {'after' if (last or 0) > note.last else 'before'} commit {note.last}"
                )
        except (ValueError, TypeError, IndexError, zlib.error) as error:
            raise SetupError(f"backup {note.backup:016x} is malformed: {error}") from None
    return True
