"""A snapshot of a catalog that never stops changing."""

from types import SimpleNamespace

from coordinator.backup import snapshots
from coordinator.backup.format import unpack
from coordinator.catalog.rows import BodyRow


async def test_it_ends_although_rows_are_added_between_all_its_reads(
    sqlite_catalog, tmp_path, monkeypatch
):
    catalog, commits, stored = sqlite_catalog, {}, []

    async def read_after_a_commit(look):
        content = len(commits) + 1
        assert content < 100, "the snapshot runs after the writers"
        body = BodyRow(content, "bucket", b"", 0, b"data")
        commits[content] = await catalog.write(lambda tx: tx.put(body) or tx.commit)
        return catalog.read_blocking(look)

    async def store(file, snapshot, shipped, last):
        file.seek(0)
        changes = [change for _, frame in unpack([file.read()]) for change in frame]
        stored.append((last, {values[0] for table, _, values in changes if table == "bodies"}))

    for _ in range(5):
        await read_after_a_commit(lambda session: None)
    monkeypatch.setattr(catalog, "read", read_after_a_commit)
    monkeypatch.setattr(snapshots, "ROWS_PER_PART", 3)
    lease, backups = SimpleNamespace(leads=True), SimpleNamespace(store=store)
    await snapshots.Snapshotter(catalog, lease, backups, tmp_path).take()
    [(last, contents)] = stored
    assert contents == {content for content, commit in commits.items() if commit <= last}
