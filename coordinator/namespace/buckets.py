"""Making and finding buckets."""

import re

import sqlalchemy as sa

from coordinator.catalog.rows import BucketRow, CodeRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.namespace.attributes import Attributes, Pairs
from coordinator.namespace.errors import (
    BucketHasOtherCode,
    InvalidBucketName,
    NoSuchBucket,
    shown,
)
from coordinator.segments.codes import Pinned

_NAME = re.compile(r"[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]")
_NOT_A_NAME = re.compile(r"\.\.|\.-|-\.|^\d+\.\d+\.\d+\.\d+$")

_NAMES = Query(sa.select(sql(BucketRow).c.name, sql(BucketRow).c.created))


def require_bucket_name(name: str) -> None:
    if not _NAME.fullmatch(name) or _NOT_A_NAME.search(name):
        raise InvalidBucketName(
            f"{shown(name)} is not a bucket name: use 3 to 63 lower-case letters, digits, dots "
            "and hyphens, with a letter or digit at each end and beside each dot, and no IP address"
        )


def find_bucket(session: Session, name: str) -> BucketRow:
    row = session.get(BucketRow, name) if _NAME.fullmatch(name) else None
    if row is None:
        raise NoSuchBucket(f"there is no bucket {shown(name)}")
    return row


def bucket_names(session: Session) -> list[tuple[str, float]]:
    """Each with its time of creation. Sorted here, since databases disagree on text."""
    return sorted(session.tuples(_NAMES))


def create_bucket(tx: Transaction, name: str, pinned: Pinned, code_matters: bool) -> None:
    """A bucket that exists is left as it is, which is an error only if the code matters."""
    row = tx.get(BucketRow, name)
    if row is None:
        pinned.save(tx)
        tx.put(BucketRow(name, pinned.digest, tx.now))
    elif code_matters and not _same_spec(tx, row.code, pinned):
        raise BucketHasOtherCode(
            f"bucket {name} exists with another code; to change it, run "
            f"`rackstore recode {name} --code {pinned.code.name}`"
        )


def _same_spec(session: Session, code_digest: bytes, pinned: Pinned) -> bool:
    """By name, since another release may store the code of one spec under another digest."""
    stored = session.get(CodeRow, code_digest)
    return stored is not None and stored.name == pinned.code.name


def tag_bucket(tx: Transaction, name: str, tags: Pairs) -> None:
    tx.put(find_bucket(tx, name)._replace(attributes=Attributes(tags=tags).pack()))
