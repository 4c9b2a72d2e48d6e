"""Rebuilding a lost catalog from its backups and logs on the nodes. See docs/catalog.md."""

import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from coordinator.backup.accounting import settle
from coordinator.backup.finder import Finder
from coordinator.backup.holders import MIN_WIDTH, spread, width_for
from coordinator.backup.replay import replay
from coordinator.catalog.engine import database_url, require_not_moved, shown, sqlite_url
from coordinator.catalog.history import Mark
from coordinator.catalog.offline import (
    condition_of,
    has_passed_through,
    install,
    scratch_folder,
    sole_transaction,
)
from coordinator.catalog.rows import ACTIVE, DRAINED, BucketRow, IdentityRow, ObjectRow
from coordinator.catalog.session import COMMIT, Transaction
from coordinator.catalog.usage import recount
from coordinator.cluster.lineage import is_quorum
from coordinator.cluster.roster import as_topology, read_roster
from coordinator.errors import DamagedRow
from coordinator.folder import own_folder
from coordinator.segments.codes import Codes
from services.clock import Clock
from services.config.settings import CoordinatorSettings
from services.errors import SetupError
from services.protocol.node_client import NodeClient

UNACCOUNTED_FILE = "unaccounted.txt"
MAX_NAMED_NODES = 40


@dataclass(frozen=True)
class Recovered:
    commit: int
    """The last of the lost catalog's commits that came back."""
    missing_commits: int
    """Later ones that are known to have been stored. Above 0 only if the loss was accepted."""
    buckets: int
    objects: int
    down_nodes: list[str]
    corrupt_chunks: int
    """Of the catalog's, among those that were looked at."""
    unaccounted_chunks: int
    unaccounted_file: str | None
    old_catalog: str | None
    seconds: float


async def recover(
    settings: CoordinatorSettings,
    accept_loss: bool = False,
    nodes: NodeClient | None = None,
    clock: Clock = time,
) -> Recovered:
    """Raises `SetupError` and leaves any catalog as it was, unless all of it can be rebuilt.

    Of the secrets, it needs only those that nodes have.
    """
    started, folder, secrets = clock.monotonic(), settings.dir, settings.secrets
    url = database_url(settings.database_url, folder)
    require_not_moved(url)
    embedded = url.drivername == "sqlite"
    client = nodes or NodeClient(settings, secrets.store_id, secrets.node_secret)
    with own_folder(folder), closing(client), scratch_folder(folder) as scratch:
        finder = Finder(client)
        await finder.search(settings.topology.nodes)
        _require_replaceable(url, secrets.store_id, finder)
        with sole_transaction(sqlite_url(scratch) if embedded else url, clock) as tx:
            if tx.counter(COMMIT):
                raise SetupError(f"something else has begun to use {shown(url)}")
            commit = await _replay_from_all(finder, tx, scratch)
            missing = _missing_commits(finder, tx, commit, accept_loss)
            with (scratch / UNACCOUNTED_FILE).open("w", encoding="utf-8") as report:
                unaccounted = await settle(finder, tx, commit, report)
            if not commit and (unaccounted or finder.down) and not accept_loss:
                raise SetupError(
                    f"no backup of the catalog can be read ({_describe(finder.down)}); "
                    "--accept-loss starts an empty catalog, and keeps every chunk"
                )
            tx.put(IdentityRow("store", secrets.store_id))
            for bucket in tx.rows(BucketRow):
                recount(tx, bucket.name)
            buckets, objects = tx.count(BucketRow), tx.count(ObjectRow)
        old = install(scratch, folder) if embedded else None
        listed = (scratch / UNACCOUNTED_FILE).replace(folder / UNACCOUNTED_FILE)
    return Recovered(
        commit=commit,
        missing_commits=missing,
        buckets=buckets,
        objects=objects,
        down_nodes=[node for node in finder.nodes if node in finder.down],
        corrupt_chunks=finder.corrupt_chunks,
        unaccounted_chunks=unaccounted,
        unaccounted_file=str(listed) if unaccounted else None,
        old_catalog=str(old) if old else None,
        seconds=round(clock.monotonic() - started, 3),
    )


def _require_replaceable(url: sa.URL, store_id: str, finder: Finder) -> None:
    condition, where = condition_of(url), shown(url)
    if condition.store not in ("", store_id):
        raise SetupError(
            f"the catalog at {where} belongs to store {condition.store}, "
            f"and these secrets to {store_id}"
        )
    if len(finder.down) == len(finder.nodes):
        raise SetupError(f"no node answers ({_describe(finder.down)})")
    long_enough = (
        condition.commit and not condition.stale and condition.commit >= finder.latest_commit
    )
    if long_enough and has_passed_through(url, finder.marks.values()):
        raise SetupError(f"the catalog at {where} is up to date; there is nothing to recover")
    if condition.commit and url.drivername != "sqlite":
        raise SetupError(
            f"{where} holds an older catalog, which is never overwritten; "
            "create an empty database and name it with --database"
        )


async def _replay_from_all(finder: Finder, tx: Transaction, scratch: Path) -> int:
    """The catalog may name nodes that the topology does not, and they may hold later backups."""
    while True:
        commit = await replay(finder, tx, scratch)
        more = [r for r in read_roster(tx) if r.id not in finder.nodes and r.role != DRAINED]
        if not more:
            return commit
        await finder.search(as_topology(more).nodes)


def _missing_commits(finder: Finder, tx: Transaction, commit: int, accept_loss: bool) -> int:
    """A backup that lacks chunks is taken to be torn, unless something later builds on it."""
    drained = {row.id for row in read_roster(tx) if row.role == DRAINED}
    down = {node: cause for node, cause in finder.down.items() if node not in drained}
    trouble = _describe(down)
    backups = finder.backups.values()
    shipped = (b.note.last if b.looks_whole else b.note.shipped for b in backups)
    stored = max([finder.logged_upon, *shipped])
    if not accept_loss:
        advice = "bring the nodes back and try again, or give" if down else "to go on, give"
        if stored > commit:
            raise SetupError(
                f"the catalog reached commit {stored}, and its backups can be read only up to "
                f"{commit} ({trouble}); {advice} --accept-loss"
            )
        nodes = [node for node in finder.nodes.values() if node.id not in drained]
        heard = finder.nodes.keys() - down.keys()
        witnesses = {node for node in heard if finder.marks.get(node, Mark()).commit}
        holders = _usual_holders(tx)
        log_is_hidden = holders & down.keys() and not holders & witnesses
        if log_is_hidden or not is_quorum(nodes, heard, witnesses):
            raise SetupError(
                f"too few nodes answer to be sure that commit {commit} is the last ({trouble}); "
                f"{advice} --accept-loss"
            )
    return max(0, stored - commit)


def _usual_holders(tx: Transaction) -> set[str]:
    """The nodes whose logs take every commit, while all are up."""
    codes, widths = Codes(), []
    for digest in {row.code for row in tx.rows(BucketRow)}:
        with suppress(DamagedRow):
            widths.append(width_for(codes.load(tx, digest).code))
    active = [row for row in read_roster(tx) if row.role == ACTIVE]
    return {row.id for row in spread(active, min(widths, default=MIN_WIDTH))}


def _describe(down: Mapping[str, str]) -> str:
    if not (nodes := sorted(down)):
        return "every node answers"
    more = f" and {len(nodes) - MAX_NAMED_NODES} more" if len(nodes) > MAX_NAMED_NODES else ""
    return f"down: {', '.join(nodes[:MAX_NAMED_NODES])}{more}; {nodes[0]}: {down[nodes[0]]}"
