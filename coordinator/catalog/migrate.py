"""Moving an SQLite catalog to PostgreSQL."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from msgspec import msgpack
from xxhash import xxh3_128_intdigest

from coordinator.catalog.engine import (
    MOVED_FILE,
    database_url,
    require_not_moved,
    shown,
    sqlite_url,
)
from coordinator.catalog.offline import condition_of, move_aside, sole_transaction
from coordinator.catalog.rows import CoordinatorRow
from coordinator.catalog.session import COMMIT, Session, Transaction
from coordinator.catalog.table import TABLES
from coordinator.folder import own_folder, sync
from services.errors import SetupError

PAGE = 1000
_COPIED = [row for row in TABLES if row is not CoordinatorRow]
"""No coordinator is running, so none has a lease for the next to wait for."""


@dataclass(frozen=True)
class Migrated:
    database: str
    commit: int
    rows: int
    old_catalog: str
    seconds: float


def migrate(folder: Path, database: str, record: Callable[[], None] = lambda: None) -> Migrated:
    """Copy the catalog in `folder` to an empty database, compare the two, and retire the file.

    `record` is called once the copy is durable. If this is cut short, it can be run again.
    """
    started, source, target = time.monotonic(), sqlite_url(folder), database_url(database, folder)
    require_not_moved(source)
    if not Path(str(source.database)).exists():
        raise SetupError(f"there is no SQLite catalog in {folder}")
    with own_folder(folder):
        condition = condition_of(source)
        if condition.stale or not condition.commit:
            raise SetupError(
                f"the catalog in {folder} is empty, damaged or out of date; "
                "`rackstore recover --database URL` rebuilds it in PostgreSQL"
            )
        with sole_transaction(source) as old, sole_transaction(target) as new:
            if was_empty := not new.counter(COMMIT):
                _copy(old, new)
            contents = {row: _content(old, row) for row in _COPIED}
            if differing := [TABLES[r].name for r in _COPIED if _content(new, r) != contents[r]]:
                raise SetupError(
                    f"the copy of table {differing[0]} differs from it; nothing was changed"
                    if was_empty
                    else f"{shown(target)} holds a catalog already; create an empty database"
                )
        record()
        (folder / MOVED_FILE).write_text(f"{shown(target)}\n", encoding="utf-8")
        sync(folder / MOVED_FILE)
        sync(folder)
        aside = move_aside(folder, "migrated")
    rows = sum(count for count, _ in contents.values())
    seconds = round(time.monotonic() - started, 3)
    return Migrated(shown(target), condition.commit, rows, str(aside), seconds)


def _copy(old: Session, new: Transaction) -> None:
    for row in _COPIED:
        new.clear(row)
        for page in old.pages(row, PAGE):
            new.replay((TABLES[row].name, True, values) for values in page)


def _content(session: Session, row: type) -> tuple[int, int]:
    """A table's number of rows, and a digest of them that does not depend on their order."""
    count = digest = 0
    for page in session.pages(row, PAGE):
        count += len(page)
        digest += sum(xxh3_128_intdigest(msgpack.encode(values)) for values in page)
    return count, digest
