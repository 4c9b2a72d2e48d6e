"""The settings that bear on every request to a bucket, and how a coordinator keeps up with them.

A bucket that has any is looked up for each request. That a bucket has none is believed for a
moment, so that its requests cost nothing more. Where coordinators share a catalog, a change is
acknowledged only after that moment: whichever is asked next knows of it.
"""

import asyncio
import logging
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar

import sqlalchemy as sa
from msgspec import Struct, json

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import BucketSettingRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.namespace.buckets import require_bucket_name
from coordinator.namespace.errors import InvalidBucketName
from coordinator.s3.access.cors import CorsRule
from coordinator.s3.access.policy import DENY_ALL, Policy, parse_policy
from coordinator.s3.errors import S3Error
from services.clock import Clock
from services.logs import log

T = TypeVar("T")

POLICY, CORS, PUBLIC_BLOCK = "policy", "cors", "public-access-block"
BELIEF_SECONDS = 0.5
SETTLE_SECONDS = 1.1 * BELIEF_SECONDS
"""With room for clocks that run at different rates."""

_settings = sql(BucketSettingRow)
_RULES = Query(
    sa.select(_settings.c.name, _settings.c.document).where(
        _settings.c.bucket == sa.bindparam("bucket"),
        sa.or_(*(_settings.c.name == name for name in (POLICY, CORS, PUBLIC_BLOCK))),
    )
)


class PublicBlock(Struct, frozen=True, rename="pascal"):
    """Amazon's public access block."""

    block_public_acls: bool = False
    ignore_public_acls: bool = False
    block_public_policy: bool = False
    restrict_public_buckets: bool = False


class Rules(NamedTuple):
    policy: Policy | None = None
    cors: tuple[CorsRule, ...] = ()
    block: PublicBlock = PublicBlock()


NO_RULES = Rules()
_ALL_BLOCKED = PublicBlock(True, True, True, True)


class RuleBook:
    def __init__(self, catalog: Catalog, clock: Clock, shared: bool) -> None:
        """`shared` says whether other coordinators may be using the catalog."""
        self._catalog, self._clock, self._shared = catalog, clock, shared
        self._bare: set[str] = set()
        """Buckets found without rules, by lookups that began after `_since`."""
        self._since = clock.monotonic()

    async def of(self, bucket: str) -> Rules:
        if (now := self._clock.monotonic()) - self._since >= BELIEF_SECONDS:
            self._bare, self._since = set(), now
        bare = self._bare  # it may have been replaced by the time that the lookup ends
        if not bucket or bucket in bare:
            return NO_RULES
        try:
            require_bucket_name(bucket)
        except InvalidBucketName:
            return NO_RULES
        rules = await self._catalog.lookup(lambda session: rules_of(session, bucket))
        if rules is NO_RULES:
            bare.add(bucket)
        return rules

    async def change(self, change: Callable[[Transaction], None]) -> None:
        """Once this returns, the change counts on every coordinator."""
        try:
            await self._catalog.write(change)
        finally:
            self._bare = set()
        if self._shared:
            await asyncio.sleep(SETTLE_SECONDS)


def rules_of(session: Session, bucket: str) -> Rules:
    if documents := dict(session.tuples(_RULES, bucket=bucket)):
        return _parsed(bucket, *map(documents.get, (POLICY, CORS, PUBLIC_BLOCK)))
    return NO_RULES


@lru_cache(maxsize=1024)
def _parsed(bucket: str, policy: bytes | None, cors: bytes | None, block: bytes | None) -> Rules:
    """What cannot be read counts as its strictest form, which the store's own key can undo."""

    def read(document: bytes | None, parse: Callable[[bytes], T], absent: T, strictest: T) -> T:
        try:
            return absent if document is None else parse(document)
        except (S3Error, ValueError) as error:
            log("a bucket's rules cannot be read", logging.ERROR, bucket=bucket, cause=str(error))
            return strictest

    return Rules(
        read(policy, lambda text: parse_policy(text.decode(), bucket), NO_RULES.policy, DENY_ALL),
        read(cors, json.Decoder(tuple[CorsRule, ...]).decode, NO_RULES.cors, NO_RULES.cors),
        read(block, json.Decoder(PublicBlock).decode, NO_RULES.block, _ALL_BLOCKED),
    )
