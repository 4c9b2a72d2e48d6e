"""The stored form of a code, repair table included.

It is the bytes `RSCODE`, a version byte, a MessagePack map (`_Code` below), and the CRC-32 of all
that, big-endian. Steps and offers are listed once and named by index, steps after their inputs.

Version 2 adds the rules and the collector. A code with neither is written as version 1, so a code
that was loaded from version 1 keeps its bytes and its digest.
"""

import hashlib
import zlib
from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from rackcodes.code import Code, Functional, Groups
from rackcodes.errors import CodeError, require
from rackcodes.gf.field import Matrix
from rackcodes.plan import Plan, Step
from rackcodes.quorum import Quorum
from rackcodes.rule import Need, Offer, Rule

MAGIC = b"RSCODE"
VERSION = 2
_CRC_BYTES = 4

_Index = Annotated[int, msgspec.Meta(ge=0)]


class _Matrix(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    rows: _Index
    columns: _Index
    elements: bytes


class _Step(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    slot: _Index
    reads: tuple[_Index, ...]
    inputs: tuple[_Index, ...]
    matrix: _Matrix | None


class _Offer(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    slots: tuple[_Index, ...]
    reads: tuple[_Index, ...]
    matrix: _Matrix | None


class _Need(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    count: _Index
    offers: tuple[_Index, ...]


class _Rule(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    lost: _Index
    needs: tuple[_Need, ...]
    helpers: Quorum | None
    sums: bool


class _Code(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A field added later has a default, so the codes that do not use it keep their digests."""

    name: str
    generator: _Matrix
    alpha: int
    racks: Groups
    steps: tuple[_Step, ...]
    plans: tuple[tuple[_Index, ...], ...]
    clusters: Groups = ()
    key_symbols: int = 0
    loose: bool = False
    sums_in_racks: bool = True
    read_groups: Groups = ()
    functional: Functional | None = None
    offers: tuple[_Offer, ...] = ()
    rules: tuple[_Rule, ...] = ()
    collector: Quorum | None = None

    @property
    def version(self) -> int:
        return 2 if self.offers or self.rules or self.collector else 1


def dump_code(code: Code) -> bytes:
    """Everything in `code`. Equal codes give equal bytes."""
    require(
        all(plan.code_after is None for plan in code.plans),
        "a repair table holds exact repairs only",
    )
    steps = dict.fromkeys(step for plan in code.plans for step in plan.steps)
    index = {step: at for at, step in enumerate(steps)}
    offered = (offer for rule in code.rules for need in rule.needs for offer in need.offers)
    offers = {offer: at for at, offer in enumerate(dict.fromkeys(offered))}
    record = _Code(
        name=code.name,
        generator=_dump_matrix(code.generator),
        alpha=code.alpha,
        racks=code.racks,
        steps=tuple(_dump_step(step, index) for step in steps),
        plans=tuple(tuple(index[root] for root in plan.roots) for plan in code.plans),
        clusters=code.clusters or (),
        key_symbols=code.key_symbols,
        loose=code.loose,
        sums_in_racks=code.sums_in_racks,
        read_groups=code.read_groups or (),
        functional=code.functional,
        offers=tuple(_Offer(o.slots, o.reads, _dump_optional(o.matrix)) for o in offers),
        rules=tuple(_dump_rule(rule, offers) for rule in code.rules),
        collector=code.collector,
    )
    packed = msgspec.msgpack.encode(record, enc_hook=_plain_integer)
    body = MAGIC + bytes([record.version]) + packed
    return body + _crc(body)


def load_code(blob: bytes) -> Code:
    """The code that `dump_code` stored. Raises `CodeError` for anything else."""
    record = _unwrap(blob)
    steps: list[Step] = []
    for stored in record.steps:
        steps.append(_load_step(stored, steps, record.alpha))
    require(
        all(roots and max(roots) < len(steps) for roots in record.plans),
        "a stored plan names a step that does not exist",
    )
    code = Code(
        name=record.name,
        generator=_load_matrix(record.generator),
        alpha=record.alpha,
        racks=record.racks,
        plans=tuple(Plan(tuple(steps[at] for at in roots)) for roots in record.plans),
        clusters=record.clusters,
        key_symbols=record.key_symbols,
        loose=record.loose,
        sums_in_racks=record.sums_in_racks,
        read_groups=record.read_groups,
        functional=record.functional,
        collector=record.collector,
    )
    named = [step.slot for step in steps] + [slot for group in code.read_groups for slot in group]
    require(
        all(0 <= slot < code.slots for slot in named),
        "the stored code names a slot that does not exist",
    )
    offers = [_load_offer(stored, code) for stored in record.offers]
    return replace(code, rules=tuple(_load_rule(stored, offers, code) for stored in record.rules))


def digest(blob: bytes) -> bytes:
    """The 16 bytes by which chunks name a stored code: the start of its SHA-256."""
    return hashlib.sha256(blob).digest()[:16]


def _unwrap(blob: bytes) -> _Code:
    body, crc = blob[:-_CRC_BYTES], blob[-_CRC_BYTES:]
    require(body[: len(MAGIC)] == MAGIC and len(body) > len(MAGIC), "this is not a stored code")
    version = body[len(MAGIC)]
    require(
        1 <= version <= VERSION,
        f"the stored code has format version {version}; this release reads 1 to {VERSION}",
    )
    require(crc == _crc(body), "the stored code is damaged: its checksum does not match")
    try:
        record = msgspec.msgpack.decode(body[len(MAGIC) + 1 :], type=_Code)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise CodeError(f"the stored code is malformed: {error}") from error
    require(record.version == version, f"the stored code's fields are not of version {version}")
    return record


def _dump_step(step: Step, index: dict[Step, int]) -> _Step:
    matrix = _dump_optional(step.matrix)
    return _Step(step.slot, step.reads, tuple(index[source] for source in step.inputs), matrix)


def _load_step(stored: _Step, earlier: list[Step], alpha: int) -> Step:
    require(all(at < len(earlier) for at in stored.inputs), "a stored step precedes its input")
    require(all(at < alpha for at in stored.reads), "a stored step reads beyond its chunk")
    inputs = tuple(earlier[at] for at in stored.inputs)
    width = len(stored.reads) + sum(source.width for source in inputs)
    if stored.matrix is None:
        return Step(stored.slot, stored.reads, inputs)
    require(stored.matrix.columns == width, "a stored step's matrix does not fit its inputs")
    return Step(stored.slot, stored.reads, inputs, _load_matrix(stored.matrix))


def _dump_rule(rule: Rule, index: dict[Offer, int]) -> _Rule:
    needs = (_Need(need.count, tuple(index[each] for each in need.offers)) for need in rule.needs)
    return _Rule(rule.lost, tuple(needs), rule.helpers, rule.sums)


def _load_offer(stored: _Offer, code: Code) -> Offer:
    require(
        stored.slots and max(stored.slots) < code.slots,
        "a stored offer names a slot that does not exist",
    )
    require(
        stored.reads and max(stored.reads) < code.alpha, "a stored offer reads beyond its chunk"
    )
    if stored.matrix is None:
        return Offer(stored.slots, stored.reads)
    width = len(stored.slots) * len(stored.reads)
    require(stored.matrix.columns == width, "a stored offer's matrix does not fit its reads")
    return Offer(stored.slots, stored.reads, _load_matrix(stored.matrix))


def _load_rule(stored: _Rule, offers: list[Offer], code: Code) -> Rule:
    require(
        stored.lost < code.slots and (stored.helpers is None or stored.helpers.fits(code.slots)),
        "a stored rule does not fit the code's slots",
    )
    require(
        stored.needs
        and all(0 < n.count <= len(n.offers) for n in stored.needs)
        and all(at < len(offers) for n in stored.needs for at in n.offers),
        "a stored rule needs an offer that does not exist",
    )
    needs = (Need(need.count, tuple(offers[at] for at in need.offers)) for need in stored.needs)
    return Rule(stored.lost, tuple(needs), stored.helpers, stored.sums)


def _dump_optional(matrix: Matrix | None) -> _Matrix | None:
    return None if matrix is None else _dump_matrix(matrix)


def _dump_matrix(matrix: Matrix) -> _Matrix:
    return _Matrix(matrix.shape[0], matrix.shape[1], matrix.tobytes())


def _load_matrix(stored: _Matrix) -> Matrix:
    size = len(stored.elements)
    require(
        stored.rows * stored.columns == size >= max(stored.rows, stored.columns),
        "a stored matrix has the wrong size",
    )
    return np.frombuffer(stored.elements, dtype=np.uint8).reshape(stored.rows, stored.columns)


def _plain_integer(value: object) -> int:
    if isinstance(value, np.integer):
        return int(value)
    raise CodeError(f"a code cannot hold a {type(value).__name__}")


def _crc(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CRC_BYTES, "big")
