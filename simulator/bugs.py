"""Bugs to plant in the store, to show that the simulator catches them. Each is patched in."""

import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any
from unittest.mock import patch

from msgspec.structs import replace

from coordinator.audit.checks import Checker, Verdict
from coordinator.audit.survey import Surveyor
from coordinator.backup.commit_log import CommitLog
from coordinator.backup.log_writer import LogWriter
from coordinator.backup.storing import BackupWriter
from coordinator.catalog.rows import (
    AccessKeyRow,
    ChunkRow,
    NodeRow,
    ObjectRow,
    SpareRow,
    VersionRow,
)
from coordinator.catalog.session import Transaction
from coordinator.cluster import roster
from coordinator.cluster.lineage import Lineage
from coordinator.gc import expirer, sweeper
from coordinator.gc.orphans import Orphans
from coordinator.namespace.versions import schedule, stack
from coordinator.namespace.versions.rules import Lifecycle, When
from coordinator.repair.needs import Need, need_of
from coordinator.segments.extents import release
from coordinator.segments.queue import Urgency
from coordinator.segments.segment import Segment
from coordinator.segments.unnamed import Unnamed, unnamed
from services.protocol.wire import Report

Planted = AbstractContextManager[object]


def no_fsync() -> Planted:
    """Nodes answer for chunks whose names they have not synced."""
    return patch("storagenode.folder.directories.sync_path", lambda disk, path: None)


def rubbish_backups() -> Planted:
    """The catalog's backups are stored faithfully, and hold nothing."""
    store = BackupWriter.store

    async def spoil(writer: BackupWriter, stream: IO[bytes], *rest: Any) -> None:
        await store(writer, io.BytesIO(b"rubbish"), *rest)

    return patch.object(BackupWriter, "store", spoil)


def sweep_ignores_epochs() -> Planted:
    """Whatever no row names is an orphan, though a lost or unfinished commit may name it."""

    def all_orphans(*given: Any, **named: Any) -> Unnamed:
        found = unnamed(*given, **named)
        return Unnamed(found.spares, found.orphans + found.unaccounted)

    return patch.object(sweeper, "unnamed", all_orphans)


@contextmanager
def only_named_copies_count() -> Iterator[None]:
    """A sound copy that the catalog does not count on is never read, and fills no lost slot."""

    def as_lost(segment: Segment, spare: SpareRow) -> ChunkRow:
        return segment.chunks[spare.slot]

    with (
        patch("coordinator.repair.segment_repair._Turn._take_spares", _always(False)),
        patch.object(Segment, "as_chunk", as_lost),
    ):
        yield


@contextmanager
def spares_go_unchecked() -> Iterator[None]:
    """A surplus copy is deleted whatever the state of the others."""

    def spares_first(segment: Segment, *rest: Any) -> Need | None:
        return Need(Urgency.RELEASE, True) if segment.spares else need_of(segment, *rest)

    with (
        patch("coordinator.repair.needs.may_delete", lambda *_: True),
        patch("coordinator.repair.triage.need_of", spares_first),
    ):
        yield


def orphans_are_not_held() -> Planted:
    """A chunk that nothing names is deleted at once."""
    return patch.object(Orphans, "step", Orphans.release_all)


def no_catalog_lineage() -> Planted:
    """Any catalog passes for the latest."""
    return patch.object(Lineage, "_agrees", _always(True))


def no_disk_lineage() -> Planted:
    """A disk that comes back with its old id is taken to have all that it was given."""
    record_run = roster.record_run

    def trusting(tx: Transaction, node: str, report: Report) -> None:
        row = tx.get(NodeRow, node)
        record_run(tx, node, replace(report, resumes=row.boot if row else ""))

    return patch.object(roster, "record_run", trusting)


def unverified_is_fine() -> Planted:
    """A chunk that could not be read in full passes for sound."""
    verdicts = Checker._verdicts

    async def lenient(*given: Any, **named: Any) -> dict[Any, Verdict]:
        found = await verdicts(*given, **named)
        return {c: Verdict.SOUND if v is Verdict.CORRUPT else v for c, v in found.items()}

    return patch.object(Checker, "_verdicts", lenient)


def work_costs_what_is_stored() -> Planted:
    """Background work goes over every chunk again and again."""
    return patch.object(Surveyor, "step", Surveyor.survey_all)


def journal_forgets_deletes() -> Planted:
    """Deleted objects and revoked keys are left out of the journal."""
    delete = Transaction.delete

    def unrecorded(tx: Transaction, *rows: tuple[Any, ...]) -> None:
        before = len(tx.changes)
        delete(tx, *rows)
        if rows and isinstance(rows[0], ObjectRow | AccessKeyRow):
            del tx.changes[before:]

    return patch.object(Transaction, "delete", unrecorded)


def answers_before_the_log() -> Planted:
    """A client is answered as soon as the catalog has committed."""
    return patch.object(CommitLog, "confirm", _always(True))


def log_on_two_nodes() -> Planted:
    """A commit goes to two nodes, whatever its code promises."""
    append = LogWriter.append

    async def narrowly(writer: LogWriter, entries: Any, shipped: int, width: int) -> bool:
        return await append(writer, entries, shipped, 2)

    return patch.object(LogWriter, "append", narrowly)


def locks_are_ignored() -> Planted:
    """A version is removed whatever its retention and legal hold."""
    return patch.object(stack, "require_removable", lambda *_: None)


def old_versions_are_freed() -> Planted:
    """A version gives up its bytes when it becomes noncurrent."""
    push = stack.Stack.push

    def freeing(self: stack.Stack, new: VersionRow, current: VersionRow | None) -> VersionRow:
        if current:
            release(self._tx, current.content)
        return push(self, new, current)

    return patch.object(stack.Stack, "push", freeing)


def expiry_comes_early() -> Planted:
    """A rule's days count from the last midnight, and not from the next."""
    time_of = Lifecycle.time_of

    def a_day_early(lifecycle: Lifecycle, when: When, event: float) -> float:
        return time_of(lifecycle, when, event) - lifecycle.day_seconds

    return patch.object(Lifecycle, "time_of", a_day_early)


@contextmanager
def expiry_ignores_locks() -> Iterator[None]:
    """A rule removes a version whatever its lock, though a client cannot."""
    work_on = expirer._work_on

    def heedless(tx: Transaction, row: VersionRow) -> str:
        with locks_are_ignored():
            return work_on(tx, row)

    with (
        patch.object(schedule, "removable_from", lambda lock: 0.0),
        patch.object(expirer, "_work_on", heedless),
    ):
        yield


def nothing_expires() -> Planted:
    """Rules are kept, and never carried out."""
    return patch.object(expirer.Expirer, "step", _always(False))


def _always(answer: bool) -> Callable[..., Any]:
    async def method(*_: object) -> bool:
        return answer

    return method


BUGS: dict[str, Callable[[], Planted]] = {
    plant.__name__.replace("_", "-"): plant
    for plant in (
        no_fsync,
        rubbish_backups,
        sweep_ignores_epochs,
        only_named_copies_count,
        spares_go_unchecked,
        orphans_are_not_held,
        no_catalog_lineage,
        no_disk_lineage,
        unverified_is_fine,
        work_costs_what_is_stored,
        journal_forgets_deletes,
        answers_before_the_log,
        log_on_two_nodes,
        locks_are_ignored,
        old_versions_are_freed,
        expiry_comes_early,
        expiry_ignores_locks,
        nothing_expires,
    )
}
