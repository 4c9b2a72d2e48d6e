"""Codes as the catalog pins them: stored whole under their digest, and never built twice.

Old data does not depend on how this release would construct a preset.
"""

import asyncio
import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sqlalchemy as sa

from coordinator.catalog.rows import CodeRow, SegmentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.membership import Membership
from coordinator.cluster.safety import Protection, promised
from coordinator.errors import DamagedRow, Invalid
from rackcodes.code import Code
from rackcodes.errors import CodeError
from rackcodes.layout.shape import describe_shape, lay_out
from rackcodes.registry import build_code
from rackcodes.serial import digest, dump_code, load_code
from services.config.topology import Topology

MAX_CACHED = 512

_segments = sql(SegmentRow)
_USES_CODE = Query(
    sa.select(sa.literal(1))
    .where(_segments.c.code == sa.bindparam("code"), sa.text("code <> base"))
    .limit(1)
)


@dataclass(frozen=True, eq=False)
class Pinned:
    code: Code
    row: CodeRow

    @property
    def digest(self) -> bytes:
        return self.row.digest

    @cached_property
    def promise(self) -> Protection:
        return promised(self.code)

    def save(self, tx: Transaction) -> None:
        if not tx.get(CodeRow, self.digest):
            tx.put(self.row)


class Codes:
    """One `Pinned` per digest, so that the library's caches of plans are hit."""

    def __init__(self) -> None:
        self._cached: OrderedDict[bytes, Pinned] = OrderedDict()
        self._lock = threading.Lock()

    def load(self, session: Session, code_digest: bytes) -> Pinned:
        if pinned := self._cached.get(code_digest):
            return pinned
        row = session.get(CodeRow, code_digest)
        if row is None or digest(row.document) != code_digest:
            raise DamagedRow(f"the catalog's copy of code {code_digest.hex()} is damaged or gone")
        return self._remember(Pinned(load_code(row.document), row))

    def pin(self, code: Code) -> Pinned:
        """`code` ready to be saved."""
        row = _row_of(code)
        return self._cached.get(row.digest) or self._remember(Pinned(code, row))

    async def fit(self, spec: str, topology: Topology, allow_unsafe: bool = False) -> Pinned:
        """The code that `spec` names, laid over a topology. Raises `Invalid` with the reason."""
        shape = tuple(map(tuple, topology.shape))
        try:
            pinned = await asyncio.to_thread(lambda: self.pin(_laid_out(spec, shape)))
        except CodeError as error:
            raise Invalid(str(error)) from None
        if not (pinned.promise.rack or allow_unsafe):
            raise Invalid(
                f"code {pinned.code.name} on {describe_shape(shape)} would not survive the loss of "
                "a rack; add racks, pick another code, or accept that with --allow-unsafe "
                "(the header x-rackstore-allow-unsafe: true)"
            )
        return pinned

    def _remember(self, pinned: Pinned) -> Pinned:
        with self._lock:
            pinned = self._cached.setdefault(pinned.digest, pinned)
            if len(self._cached) > MAX_CACHED:
                self._cached.popitem(last=False)
        return pinned


@dataclass(frozen=True)
class BucketCodes:
    """The codes that buckets can have in this store."""

    codes: Codes
    membership: Membership
    default: str
    default_may_be_unsafe: bool

    async def fit(self, spec: str | None, allow_unsafe: bool = False) -> Pinned:
        """The default, or `spec`, laid over the nodes that take data."""
        topology = self.membership.placer.topology
        allow_unsafe = allow_unsafe or (not spec and self.default_may_be_unsafe)
        return await self.codes.fit(spec or self.default, topology, allow_unsafe)


def drop_code_if_unused(tx: Transaction, row: SegmentRow) -> None:
    """Functional repair leaves generators behind. Call this once `row` has changed or gone."""
    if row.code != row.base and not tx.number(_USES_CODE, code=row.code):
        tx.delete(CodeRow(row.code, "", b""))


@lru_cache(maxsize=64)
def _laid_out(spec: str, shape: tuple[tuple[int, ...], ...]) -> Code:
    return lay_out(build_code(spec), shape)


@lru_cache(maxsize=64)
def _row_of(code: Code) -> CodeRow:
    document = dump_code(code)
    return CodeRow(digest(document), code.name, document)
