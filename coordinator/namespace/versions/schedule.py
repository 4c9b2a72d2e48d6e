"""What a bucket's lifecycle rules will do to a version or an upload, and when."""

import math
from typing import NamedTuple

from msgspec import DecodeError

from coordinator.catalog.rows import UploadRow, VersionRow
from coordinator.catalog.seals import is_intact
from coordinator.catalog.session import Session
from coordinator.namespace.attributes import unpack
from coordinator.namespace.versions.locks import removable_from
from coordinator.namespace.versions.lookup import newest_noncurrent, next_older
from coordinator.namespace.versions.rules import Lifecycle, Rule, Transition, When

NEVER = math.inf


class Expiry(NamedTuple):
    at: float = NEVER
    rule: str = ""

    @property
    def due(self) -> float:
        return _as_due(self.at)


class Move(NamedTuple):
    at: float
    transition: Transition


class Schedule(NamedTuple):
    expiry: Expiry = Expiry()
    move: Move | None = None

    @property
    def due(self) -> float:
        return _as_due(min(self.expiry.at, self.move.at if self.move else NEVER))


def schedule_of(session: Session, lifecycle: Lifecycle, row: VersionRow, now: float) -> Schedule:
    """A damaged row is left alone, since it may not be what it seems."""
    if not (rules := lifecycle.for_key(row.key)) or not is_intact(row):
        return Schedule()
    try:
        attributes = unpack(row.attributes)
    except (DecodeError, UnicodeError):
        return Schedule()
    rules = [rule for rule in rules if rule.filter.admits(row.size, attributes.tags)]
    if row.superseded:
        expiry, moves = _for_noncurrent(session, lifecycle, rules, row)
        expiry = expiry._replace(at=max(expiry.at, removable_from(attributes.lock)))
    else:
        expiry, moves = _for_latest(lifecycle, rules, row)
    if not row.is_marker:
        return Schedule(expiry, _next_move(moves, row.storage_class, now))
    hides_versions = not row.superseded and next_older(session, row.bucket, row.key, row.ordinal)
    return Schedule() if hides_versions else Schedule(expiry)


def abort_of(lifecycle: Lifecycle, upload: UploadRow) -> Expiry:
    aborts = [
        Expiry(lifecycle.time_of(rule.abort_uploads, upload.created), rule.id)
        for rule in lifecycle.for_key(upload.key)
        if rule.abort_uploads
    ]
    return min(aborts, default=Expiry())


def counts_kept(rules: list[Rule]) -> set[int]:
    """The numbers of newer noncurrent versions for which these rules wait."""
    expirations = [rule.noncurrent_expiration for rule in rules]
    transitions = [each.when for rule in rules for each in rule.noncurrent_transitions]
    return {when.keep for when in (*expirations, *transitions) if when and when.keep}


def _for_latest(
    lifecycle: Lifecycle, rules: list[Rule], row: VersionRow
) -> tuple[Expiry, list[Move]]:
    expiries, moves = [Expiry()], []
    for rule in rules:
        if rule.expiration:
            expiries.append(Expiry(lifecycle.time_of(rule.expiration, row.modified), rule.id))
        if rule.lone_markers and row.is_marker:
            expiries.append(Expiry(row.modified, rule.id))
        moves += [Move(lifecycle.time_of(t.when, row.modified), t) for t in rule.transitions]
    return min(expiries), moves


def _for_noncurrent(
    session: Session, lifecycle: Lifecycle, rules: list[Rule], row: VersionRow
) -> tuple[Expiry, list[Move]]:
    most = max(counts_kept(rules), default=0)
    newest = newest_noncurrent(session, row.bucket, row.key, most) if most else []
    newer = len([ordinal for ordinal in newest if ordinal < row.ordinal])

    def time_of(when: When | None) -> float:
        return lifecycle.time_of(when, row.superseded) if when and newer >= when.keep else NEVER

    expiries = [Expiry(time_of(rule.noncurrent_expiration), rule.id) for rule in rules]
    moves = [Move(time_of(t.when), t) for rule in rules for t in rule.noncurrent_transitions]
    return min(expiries, default=Expiry()), moves


def _next_move(moves: list[Move], storage_class: str, now: float) -> Move | None:
    """Of the transitions whose time has come, only the last counts."""
    moves = sorted(moves, key=lambda move: move.at)
    come = [move for move in moves if move.at <= now]
    open_moves = come[-1:] + moves[len(come) :]
    return next((m for m in open_moves if m.transition.storage_class != storage_class), None)


def _as_due(at: float) -> float:
    """As the catalog has it, where 0 is never."""
    return 0.0 if at == NEVER else max(1.0, at)
