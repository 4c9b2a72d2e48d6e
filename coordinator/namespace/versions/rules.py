"""A bucket's lifecycle rules, as its settings keep them.

The document is MessagePack. A later release may add fields that have defaults.
"""

import math
from functools import lru_cache

from msgspec import DecodeError, Struct, msgpack

from coordinator.catalog.rows import BucketRow, WalkRow
from coordinator.catalog.session import Session, Transaction
from coordinator.errors import DamagedRow
from coordinator.namespace.attributes import Pairs
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.settings import delete_setting, find_setting, put_setting

SETTING = "lifecycle"


class When(Struct, frozen=True, omit_defaults=True):
    """On a date, or else so many days after an event."""

    days: int = 0
    date: float | None = None
    keep: int = 0
    """For noncurrent versions: how many newer noncurrent ones there have to be as well."""


class Transition(Struct, frozen=True, omit_defaults=True):
    when: When
    storage_class: str
    code: bytes = b""
    """The digest of the code that the class names."""


class Filter(Struct, frozen=True, omit_defaults=True):
    prefix: bytes | None = None
    tags: Pairs = ()
    larger_than: int | None = None
    smaller_than: int | None = None

    def admits(self, size: int, tags: Pairs) -> bool:
        return (
            (self.larger_than is None or size > self.larger_than)
            and (self.smaller_than is None or size < self.smaller_than)
            and all(tag in tags for tag in self.tags)
        )


class Rule(Struct, frozen=True, omit_defaults=True):
    id: str
    filter: Filter = Filter()
    bare_prefix: bool = False
    """It was written in the older form, with a prefix in place of a filter."""
    enabled: bool = True
    expiration: When | None = None
    lone_markers: bool | None = None
    """Whether to remove a delete marker that has no version under it."""
    transitions: tuple[Transition, ...] = ()
    noncurrent_expiration: When | None = None
    noncurrent_transitions: tuple[Transition, ...] = ()
    abort_uploads: When | None = None


class Lifecycle(Struct, frozen=True):
    rules: tuple[Rule, ...]
    day_seconds: float = 86400
    """Kept with the rules, so that no later tuning can make them act sooner."""

    def for_key(self, key: bytes) -> list[Rule]:
        return [r for r in self.rules if r.enabled and key.startswith(r.filter.prefix or b"")]

    def time_of(self, when: When, event: float) -> float:
        """Days end at midnight UTC, and the one in which the event falls does not count."""
        if when.date is not None:
            return when.date
        return (math.floor(event / self.day_seconds) + 1 + when.days) * self.day_seconds

    @property
    def transitions(self) -> list[Transition]:
        return [t for r in self.rules for t in (*r.transitions, *r.noncurrent_transitions)]


NO_RULES = Lifecycle(())


def lifecycle_of(session: Session, bucket: BucketRow) -> Lifecycle:
    if not bucket.lifecycle:
        return NO_RULES
    try:
        return _decoded(find_setting(session, bucket.name, SETTING) or b"")
    except (DecodeError, UnicodeError):
        cause = f"the catalog's lifecycle rules of bucket {bucket.name} are damaged; set them again"
        raise DamagedRow(cause) from None


def set_lifecycle(tx: Transaction, name: str, lifecycle: Lifecycle) -> None:
    """Rules that are gone need no walk: a row that falls due is held against those of the day."""
    tx.put(find_bucket(tx, name)._replace(lifecycle=1 if lifecycle.rules else 0))
    if lifecycle.rules:
        put_setting(tx, name, SETTING, msgpack.encode(lifecycle))
        tx.put(WalkRow(name))
    else:
        delete_setting(tx, name, SETTING)
        tx.delete(WalkRow(name))


@lru_cache(maxsize=64)
def _decoded(document: bytes) -> Lifecycle:
    return msgpack.decode(document, type=Lifecycle)
