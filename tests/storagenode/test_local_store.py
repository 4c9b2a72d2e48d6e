"""The nodes of a whole local store, on disks that misbehave."""

from rackstore.local.store import LocalStore
from tests.support.disks import obeying_file_modes, on_small_disks, with_mode
from tests.support.stores import BY_HAND, chunk_path, chunks_of, noise


def test_scrub_finds_a_file_that_its_node_may_not_read_and_leaves_it(tmp_path):
    env, data = obeying_file_modes(tmp_path / "site"), noise(2 << 20)
    store = LocalStore(tmp_path / "store", "rs:n=3,k=2", "3x1", tuning=BY_HAND, env=env)
    node = "r1n1"
    with on_small_disks(store, 16 << 20, [node]) as disks:
        store.client.make_bucket("bucket")
        store.client.put("bucket", "key", data)
        chunks = chunks_of(store, "bucket", "key")
        path = next(chunk_path(store, chunk) for chunk in chunks if chunk["node"] == node)
        with with_mode(0, path):
            assert store.client.scrub()["bad_chunks"] == 1
            assert store.client.get("bucket", "key") == data
        assert path.exists()
        assert disks[node].free_bytes < 15 << 20
