"""A run as data: a store, and what happens to it when. Its text is TOML, a line per event."""

import json
from enum import StrEnum
from typing import Self

import msgspec


class Kind(StrEnum):
    """docs/simulator.md says what each does with its target, seconds and amount."""

    PUT = "put"
    MULTIPART = "multipart"
    ABANDON = "abandon"
    COPY = "copy"
    DELETE = "delete"
    GET = "get"
    LIST = "list"
    KEEP_VERSIONS = "keep-versions"
    LOCK = "lock"
    UNLOCK = "unlock"
    REMOVE_VERSION = "remove-version"
    EXPIRE = "expire"
    MAKE_KEY = "make-key"
    REVOKE_KEY = "revoke-key"
    REPAIR = "repair"
    SCRUB = "scrub"
    COLLECT = "collect"
    BACK_UP = "back-up"
    AUDIT = "audit"

    KILL = "kill"
    STOP = "stop"
    CRASH = "crash"
    POWER_CUT = "power-cut"
    FREEZE = "freeze"
    PARTITION = "partition"
    SLOW = "slow"
    NOISE = "noise"
    LIE = "lie"
    WIPE = "wipe"
    OLD_DISK = "old-disk"
    CORRUPT = "corrupt"
    UNREADABLE = "unreadable"
    UNWRITABLE = "unwritable"
    FLAKY_DISK = "flaky-disk"
    FULL = "full"
    RECOVER = "recover"
    OLD_CATALOG = "old-catalog"
    GROW = "grow"
    DRAIN = "drain"
    RECODE = "recode"
    DAYS = "days"


FAULTS = tuple(Kind)[tuple(Kind).index(Kind.KILL) :]
"""The kinds that are counted as faults. The others are a store's ordinary use."""
BUCKETS = ("one", "two")
KEYS_PER_BUCKET = 6


class Event(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    at: float
    kind: Kind
    target: str = ""
    seconds: float = 0
    """How long it lasts. Every fault ends by itself, so any event can be left out."""
    amount: int = 0


class Scenario(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    seed: int
    """Of all that the events leave open: contents, ids, delays, and what a power cut keeps."""
    code: str
    racks: tuple[int, ...]
    """The nodes in each."""
    heal: bool = True
    grace_seconds: float = 2
    repair_rate: float = 0
    inline_bytes: int = 0
    events: tuple[Event, ...] = ()

    def with_events(self, events: tuple[Event, ...]) -> Self:
        return msgspec.structs.replace(self, events=events)

    def text(self) -> str:
        fields = msgspec.to_builtins(self)
        events = [f"    {{ {', '.join(_pairs(event))} }}," for event in fields.pop("events")]
        return "\n".join([*_pairs(fields), "events = [", *events, "]", ""])

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises `msgspec.DecodeError`."""
        return msgspec.toml.decode(text, type=cls)


def _pairs(fields: dict[str, object]) -> list[str]:
    return [f"{name} = {json.dumps(value)}" for name, value in fields.items()]
