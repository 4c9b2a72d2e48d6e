"""Carrying out lifecycle rules.

Every write gives its rows the time at which a rule has work on them, and this reads the indexes of
those times. Only a change of rules walks a bucket, a page in each commit. A row that falls due is
held against the rules as they are then, so a time that is too early does no harm.
"""

import logging
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ENABLED, BucketRow, ObjectRow, UploadRow, VersionRow, WalkRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.errors import DamagedRow, NotFound
from coordinator.metrics import Metrics
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.uploads import BATCH_PARTS, discard_upload
from coordinator.namespace.versions.lookup import (
    as_stored,
    is_object,
    version_at,
    versions_after,
)
from coordinator.namespace.versions.rules import NO_RULES, Lifecycle, lifecycle_of
from coordinator.namespace.versions.schedule import abort_of, schedule_of
from coordinator.namespace.versions.stack import changing
from coordinator.segments.extents import want_code
from services.clock import Clock
from services.logs import log

PAGE = 100
BATCH_BYTES = 16 * 1024**3
"""A batch ends with the version that takes it past this, since each has an extent per segment."""


def _due(row: type, *fields: str) -> Query:
    table = sql(row)
    return Query(
        sa.select(*(table.c[field] for field in fields))
        .where(sa.text("due > 0"), table.c.due <= sa.bindparam("now"))
        .order_by(table.c.due)
        .limit(sa.bindparam("count"))
    )


_DUE_OBJECTS = _due(ObjectRow, "bucket", "key", "ordinal")
_DUE_VERSIONS = _due(VersionRow, "bucket", "key", "ordinal")
_DUE_UPLOADS = _due(UploadRow, *UploadRow._fields)


@dataclass(frozen=True)
class Expirer:
    catalog: Catalog
    metrics: Metrics
    clock: Clock

    async def step(self) -> bool:
        """True if there may be more to do."""
        if not await self.catalog.lookup(partial(has_work, now=self.clock.time())):
            return False
        for action in await self.catalog.write(work):
            self.metrics.lifecycle_actions.labels(action).inc()
        return True


def has_work(session: Session, now: float) -> bool:
    queries = _DUE_OBJECTS, _DUE_VERSIONS, _DUE_UPLOADS
    due = any(session.tuples(query, now=now, count=1) for query in queries)
    return due or bool(session.page(WalkRow, None, 1))


def work(tx: Transaction) -> list[str]:
    """A batch of each kind. Returns what was done to each version or upload."""
    for walk in tx.page(WalkRow, None, 1):
        (_walk_uploads if walk.in_uploads else _walk_versions)(tx, walk)
    done = [*_work_on_versions(tx, _DUE_VERSIONS), *_work_on_versions(tx, _DUE_OBJECTS)]
    return list(filter(None, done + _work_on_uploads(tx)))


def _work_on_versions(tx: Transaction, due: Query) -> list[str]:
    done, size_bytes = [], 0
    for place in tx.tuples(due, now=tx.now, count=PAGE):
        # It is read now, since what was done to another of its key may have changed it.
        if size_bytes < BATCH_BYTES and (row := version_at(tx, *place)):
            done.append(_work_on(tx, row))
            size_bytes += row.size
    return done


def _work_on(tx: Transaction, row: VersionRow) -> str:
    """As in S3, deletion for good goes before a transition, and that before a delete marker."""
    bucket, lifecycle = _rules_for(tx, row.bucket)
    expiry, move = schedule = schedule_of(tx, lifecycle, row, tx.now)
    if bucket is None or not 0 < schedule.due <= tx.now:
        tx.put(as_stored(row._replace(due=schedule.due)))
        return ""
    stays = expiry.at > tx.now or (is_object(row) and bucket.versioning == ENABLED)
    with changing(tx, bucket, row.key) as stack:
        if move and move.at <= tx.now and stays:
            want_code(tx, row.content, move.transition.code)
            stack.amend(row, row.attributes, move.transition.storage_class)
            return "transition"
        if is_object(row):
            stack.delete(row)
            return "expire"
        stack.remove(row)
        return "remove-marker" if row.is_marker else "expire-noncurrent"


def _work_on_uploads(tx: Transaction) -> list[str]:
    done, parts = [], 0
    for upload in tx.rows(UploadRow, _DUE_UPLOADS, now=tx.now, count=PAGE):
        abort = abort_of(_rules_for(tx, upload.bucket)[1], upload)
        if abort.at > tx.now:
            tx.put(upload._replace(due=abort.due))
        elif parts < BATCH_PARTS:
            parts += discard_upload(tx, upload)
            done.append("abort-upload")
    return done


def _walk_versions(tx: Transaction, walk: WalkRow) -> None:
    _, lifecycle = _rules_for(tx, walk.bucket)
    following = versions_after(tx, VersionRow(walk.bucket, walk.key, walk.ordinal), PAGE)
    page = [row for row in following if row.bucket == walk.bucket]
    for row in page:
        if (due := schedule_of(tx, lifecycle, row, tx.now).due) != row.due:
            tx.put(as_stored(row._replace(due=due)))
    if len(page) == PAGE:
        tx.put(walk._replace(key=page[-1].key, ordinal=page[-1].ordinal))
    else:
        tx.put(WalkRow(walk.bucket, in_uploads=1))


def _walk_uploads(tx: Transaction, walk: WalkRow) -> None:
    _, lifecycle = _rules_for(tx, walk.bucket)
    following = tx.page(UploadRow, UploadRow(walk.bucket, walk.key, walk.upload, 0, 0, b""), PAGE)
    page = [row for row in following if row.bucket == walk.bucket]
    for row in page:
        if (due := abort_of(lifecycle, row).due) != row.due:
            tx.put(row._replace(due=due))
    if len(page) == PAGE:
        tx.put(walk._replace(key=page[-1].key, upload=page[-1].id))
    else:
        tx.delete(walk)


def _rules_for(session: Session, name: str) -> tuple[BucketRow | None, Lifecycle]:
    """Damage in the catalog stops the work on one bucket's rows, and holds up no other's."""
    try:
        bucket = find_bucket(session, name)
        return bucket, lifecycle_of(session, bucket)
    except (NotFound, DamagedRow) as error:
        log("lifecycle rules not applied", logging.ERROR, cause=str(error))
        return None, NO_RULES
