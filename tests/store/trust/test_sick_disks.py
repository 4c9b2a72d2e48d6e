"""`healthy` and the margin count only what has been verified."""

import pytest

from rackstore.local.store import LocalStore
from tests.support.disks import obeying_file_modes, on_small_disks, with_mode
from tests.support.stores import (
    BY_HAND,
    MIB,
    chunk_path,
    chunks_of,
    found,
    node_status,
    noise,
    wait_for_state,
    wait_until,
    wait_until_healthy,
)

pytestmark = pytest.mark.long

OBJECTS = {f"{number}": noise(300_000, number) for number in range(4)}
SICK = "r1n1"


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sick")
    env = obeying_file_modes(folder / "site")
    store = LocalStore(folder / "store", "rs:n=6,k=4", "3x2", heal=True, tuning=BY_HAND, env=env)
    with on_small_disks(store, 64 * MIB, [SICK]) as disks:
        yield store, disks[SICK]


@pytest.fixture
def store(disk):
    return disk[0]


@pytest.fixture(autouse=True)
def objects(client, bucket):
    for key, data in OBJECTS.items():
        client.put(bucket, key, data)


def readable(client, bucket):
    return {key: client.get(bucket, key) for key in OBJECTS}


def placed(store, bucket):
    return {c["name"]: c["node"] for key in OBJECTS for c in chunks_of(store, bucket, key)}


@pytest.mark.parametrize("count", [1, len(OBJECTS)])
def test_chunks_that_cannot_be_opened_are_bad_and_get_rebuilt(store, client, bucket, count):
    """With several, it is the disk that is failing, and they are rebuilt on others."""
    on_it = [c for key in OBJECTS for c in chunks_of(store, bucket, key) if c["node"] == SICK]
    with with_mode(0, *(chunk_path(store, chunk) for chunk in on_it[:count])):
        assert client.scrub()["bad_chunks"] == count
        if count > 1:
            wait_for_state(store, SICK, "failing")
            assert "Permission denied" in client.status()["problem"]
        client.repair()
        assert (SICK in placed(store, bucket).values()) == (count == 1)
        assert client.scrub()["bad_chunks"] == 0
        client.fail("r1")
        assert readable(client, bucket) == OBJECTS


@pytest.mark.parametrize("sickness", ["unwritable", "read-only"])
def test_a_failing_disk_is_named_and_its_chunks_are_copied_off(disk, client, bucket, sickness):
    store, small = disk
    folders = found(small.path, "**/") | {small.path}
    before = placed(store, bucket)
    with with_mode(0o555, *(folders if sickness == "unwritable" else ())):
        if sickness == "read-only":
            wait_until(lambda: remounted(small, "ro"))
        try:
            wait_for_state(store, SICK, "failing")
            cause = "Permission denied" if sickness == "unwritable" else "Read-only file system"
            assert cause in node_status(store, SICK)["detail"]
            assert SICK in client.status()["problem"] and cause in client.status()["problem"]
            assert client.margin()["nodes"] < 2
            client.put(bucket, "meanwhile", OBJECTS["0"])
            wait_until(
                lambda: SICK not in placed(store, bucket).values(), "its chunks to be copied"
            )
            assert node_status(store, SICK)["state"] == "failing"
        finally:
            small.remount("rw")
    wait_until_healthy(store)
    assert placed(store, bucket) == before


def remounted(small, mode):
    try:
        small.remount(mode)
    except OSError:
        return False
    return True


def test_a_node_whose_disk_is_unmounted_writes_nothing_below_it(disk, client, bucket):
    store, small = disk
    before = placed(store, bucket)
    small.unmount()
    try:
        wait_for_state(store, SICK, "refused")
        assert "mount" in node_status(store, SICK)["detail"]
        assert client.repair()["rebuilt_chunks"] == len(OBJECTS)
        assert not client.status()["healthy"]
        assert list(small.path.iterdir()) == []
    finally:
        small.mount()
    wait_until_healthy(store)
    assert placed(store, bucket) == before
