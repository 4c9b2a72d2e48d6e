"""Recovery from backups that are written here, as docs/catalog.md describes them, to real nodes."""

import shutil
import signal
import sqlite3
import struct
import zlib
from contextlib import closing
from dataclasses import replace

import pytest
from msgspec import msgpack

from coordinator.backup.recover import recover
from coordinator.backup.storing import backup_code
from coordinator.catalog.engine import database_url
from coordinator.catalog.offline import sole_transaction
from coordinator.catalog.rows import AccessKeyRow, CodeRow, EpochRow, GarbageRow, NodeRow
from coordinator.cluster.roster import as_peers
from coordinator.segments.codes import Codes
from rackcodes import build_code, encode
from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from services.config.settings import CoordinatorSettings
from services.config.topology import Node, Topology
from services.config.topology_file import from_shape
from services.errors import SetupError
from services.protocol import chunk
from services.protocol.node_client import NodeClient
from tests.support.postgres import shared_server
from tests.support.stores import MIB, flip_bit, noise

CODE = build_code("rs:n=6,k=2")
EPOCH = 4_000_000_000
"""Far ahead of the clock."""


class Backups:
    """Commit N adds the access key "N", so the keys show which commits were replayed."""

    def __init__(self, store, settings):
        self.store, self.settings, self.count = store, settings, 0
        self.nodes = [node.id for node in settings.topology.nodes]
        secrets = settings.secrets
        self.client = NodeClient(settings, secrets.store_id, secrets.node_secret)
        self.client.set_peers(as_peers(settings.topology.nodes))

    async def journal(self, first, last, also=(), **options):
        frames = [(n, [*also, self._change(n)]) for n in range(first, last + 1)]
        options = {"first": first, "last": last, "shipped": first - 1, **options}
        return await self._store(frames, snapshot=False, **options)

    async def snapshot(self, last, **options):
        frames = [(last, [self._change(n)]) for n in range(1, last + 1)]
        return await self._store(frames, snapshot=True, first=1, last=last, shipped=0, **options)

    async def recover(self, down=(), accept_loss=False, unlisted=()):
        nodes = [node for node in self.settings.topology.nodes if node.id not in unlisted]
        nodes = [replace(node, url="") if node.id in down else node for node in nodes]
        return await recover(replace(self.settings, topology=Topology(tuple(nodes))), accept_loss)

    def rows(self, row):
        with sole_transaction(database_url(self.settings.database_url, self.settings.dir)) as tx:
            return tx.rows(row)

    def replayed(self):
        return sorted(int(row.id) for row in self.rows(AccessKeyRow))

    def _change(self, number):
        return "access_keys", True, (str(number), "read", "bucket", 1.5)

    async def _store(self, frames, slots=range(6), parts=1, written=None, **note):
        """Returns the files. Only the first `written` parts are stored, and only their `slots`."""
        packed = [msgpack.encode(frame) for frame in frames]
        stream = zlib.compress(b"".join(struct.pack("<I", len(f)) + f for f in packed))
        step, store_id = -(-len(stream) // parts), bytes.fromhex(self.settings.secrets.store_id)
        ids = [EPOCH << 31 | (self.count + part) << 1 | 1 for part in range(parts)]
        self.count += parts
        note = {"version": 1, "revision": "0001", "backup": ids[0], "parts": parts, **note}
        note.update(data_symbols=2, generator=CODE.generator.tobytes())
        files = []
        for part, segment in enumerate(ids[:written]):
            data = stream[part * step : (part + 1) * step]
            symbols, text = encode(CODE, data), msgpack.encode({**note, "part": part})
            for slot in slots:
                symbol, name = memoryview(symbols[slot]), chunk.ChunkName(segment, slot, segment)
                sizes = len(data), 1, len(symbol)
                header = chunk.ChunkHeader(store_id, segment, slot, bytes(16), *sizes, text)
                head = chunk.pack_head(header, chunk.piece_sums([symbol]))
                await self.client.put(self.nodes[slot], name, [head, symbol])
                files += self.store.dir.glob(f"nodes/*/catalog/{name}")
        return files


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    """A store whose own coordinator is frozen."""
    with LocalStore(tmp_path_factory.mktemp("nodes"), "rs:n=6,k=3", "3x2") as store:
        topology = Topology(tuple(Node(**node) for node in store.client.topology()["nodes"]))
        store.signal_coordinator(signal.SIGSTOP)
        yield store, topology
        store.kill()


@pytest.fixture
async def backups(nodes, tmp_path):
    store, topology = nodes
    secrets = StoreFolder(store.dir).secrets()
    settings = CoordinatorSettings(dir=tmp_path, port=0, secrets=secrets, topology=topology)
    made = Backups(store, settings)
    for node in made.nodes:
        await made.client.delete(node, await made.client.names(node, "", catalog=True))
    yield made
    made.client.close()


def up_to(last):
    return list(range(1, last + 1))


async def test_journals_may_overlap_and_repeat_and_the_last_may_be_torn(backups):
    undo = [("access_keys", False, ("2",))]
    await backups.journal(1, 3, parts=3)
    await backups.journal(1, 3)
    await backups.journal(3, 6, shipped=2)
    await backups.journal(4, 5)
    await backups.journal(7, 7, also=undo)
    torn = await backups.journal(8, 9, slots=[4])
    report = await backups.recover()
    assert (report.commit, report.missing_commits, report.unaccounted_chunks) == (7, 0, 1)
    assert backups.replayed() == [1, 3, 4, 5, 6, 7]
    garbage = [name for row in backups.rows(GarbageRow) for name in row.names.split()]
    assert len(garbage) == 7 * 6
    assert torn[0].name not in garbage
    assert max(row.id for row in backups.rows(EpochRow)) > EPOCH


async def test_a_snapshot_that_is_torn_or_corrupt_gives_way_to_the_one_before(backups):
    await backups.snapshot(4)
    await backups.journal(3, 6, shipped=2)
    await backups.journal(7, 9)
    await backups.snapshot(8, parts=3, written=2)
    for path in (await backups.snapshot(7, parts=2))[7:]:
        flip_bit(path)
    report = await backups.recover()
    assert (report.commit, report.corrupt_chunks) == (9, 5)
    assert backups.replayed() == up_to(9)


async def test_a_backup_of_many_megabytes_is_read_whole(backups):
    document = noise(15 * MIB)
    await backups.journal(1, 1, also=[("codes", True, (b"digest", "large", document))])
    await backups.recover(down=["r1n1"])
    assert backups.rows(CodeRow) == [CodeRow(b"digest", "large", document)]


async def test_any_two_sound_chunks_will_do(backups):
    files = await backups.snapshot(5)
    flip_bit(files[2])
    flip_bit(files[3], at=20)
    report = await backups.recover(down=["r1n1", "r1n2"])
    assert (report.down_nodes, report.corrupt_chunks) == (["r1n1", "r1n2"], 2)
    assert backups.replayed() == up_to(5)


async def test_a_gap_is_refused_until_its_nodes_return_or_the_loss_is_accepted(backups):
    await backups.journal(1, 2)
    await backups.journal(3, 4, slots=[0, 1, 2])
    await backups.journal(5, 6)
    with pytest.raises(SetupError, match=r"commit 6.*up to 2 \(down: r1n1, r1n2.*--accept-loss"):
        await backups.recover(down=["r1n1", "r1n2"])
    assert [path.name for path in backups.settings.dir.iterdir()] == ["lock"]
    report = await backups.recover(down=["r1n1", "r1n2"], accept_loss=True)
    assert (report.commit, report.missing_commits, report.unaccounted_chunks) == (2, 4, 5)
    assert backups.replayed() == up_to(2)
    shutil.rmtree(backups.settings.dir)
    await backups.recover()
    assert backups.replayed() == up_to(6)


async def test_a_last_backup_that_was_whole_and_has_rotted_is_not_taken_for_torn(backups):
    await backups.journal(1, 2)
    for path in (await backups.journal(3, 4))[1:]:
        flip_bit(path)
    for _ in range(2):  # The first attempt must not put the evidence in quarantine.
        with pytest.raises(SetupError, match=r"commit 4.*up to 2 \(every node answers\)"):
            await backups.recover()


async def test_too_few_nodes_cannot_vouch_for_the_last_commit(backups):
    await backups.journal(1, 2)
    with pytest.raises(SetupError, match="too few nodes answer"):
        await backups.recover(down=backups.nodes[1:])
    with pytest.raises(SetupError, match="too few nodes answer"):
        await backups.recover(down=backups.nodes[3:])
    with pytest.raises(SetupError, match="no node answers"):
        await backups.recover(down=backups.nodes, accept_loss=True)


async def test_without_a_backup_only_a_store_that_holds_nothing_is_recovered(backups):
    assert (await backups.recover()).commit == 0
    shutil.rmtree(backups.settings.dir)
    await backups.journal(1, 2, slots=[0])
    with pytest.raises(SetupError, match="no backup of the catalog can be read"):
        await backups.recover()


async def test_nodes_that_only_the_catalog_knows_of_are_searched_too(backups):
    added = backups.settings.topology.nodes[4:]
    rows = [("nodes", True, NodeRow(n.id, n.rack, n.cluster, n.url, "", 1.0, 0)[:9]) for n in added]
    await backups.journal(1, 1, also=rows)
    await backups.journal(2, 3, slots=[4, 5])
    await backups.recover(unlisted=[node.id for node in added])
    assert backups.replayed() == up_to(3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"version": 3}, "format 3, from a newer release"),
        ({"revision": "9999"}, "revision 9999, from a newer release"),
        ({"also": [("tables", True, (1,))]}, "there is no table 'tables'"),
        ({"also": [("buckets", True, ("name",))]}, "wrong number of columns"),
    ],
)
async def test_what_this_release_cannot_understand_is_refused(backups, options, cause):
    await backups.journal(1, 2)
    await backups.journal(3, 4, **options)
    with pytest.raises(SetupError, match=cause):
        await backups.recover(accept_loss=True)
    assert not (backups.settings.dir / "catalog.db").exists()


async def test_a_damaged_catalog_is_set_aside_and_another_stores_is_left_alone(backups):
    await backups.journal(1, 2)
    file = backups.settings.dir / "catalog.db"
    file.write_bytes(b"not a database" * 100)
    await backups.recover()
    [kept] = backups.settings.dir.glob("replaced-*/catalog.db")
    assert kept.read_bytes() == b"not a database" * 100
    with closing(sqlite3.connect(file)) as catalog, catalog:
        catalog.execute("UPDATE identity SET value = 'another'")
    with pytest.raises(SetupError, match="belongs to store another"):
        await backups.recover()


async def test_postgresql_is_filled_in_one_transaction_and_never_overwritten(backups):
    backups.settings = replace(backups.settings, database_url=shared_server().database())
    await backups.journal(1, 2)
    await backups.journal(5, 6)
    with pytest.raises(SetupError, match="only up to 2"):
        await backups.recover()
    assert backups.replayed() == []
    await backups.journal(3, 4)
    await backups.recover()
    with pytest.raises(SetupError, match="is up to date"):
        await backups.recover()
    await backups.journal(2**21, 2**21)
    with pytest.raises(SetupError, match=r"older catalog.*create an empty database"):
        await backups.recover()
    assert backups.replayed() == up_to(6)


@pytest.mark.parametrize(
    "shape", [[[1, 1]], [[2] * 3], [[4] * 4], [[1, 1, 10]], [[1, 30]], [[2] * 3] * 3, [[1] * 20]]
)
async def test_backups_survive_a_rack_on_any_topology(shape):
    assert (await backup_code(Codes(), from_shape(shape))).promise.rack


@pytest.mark.parametrize("count", [1, 2, 16])
async def test_a_store_in_one_rack_has_backups_too(count):
    assert (await backup_code(Codes(), from_shape([[count]]))).code.slots == min(count, 12)
