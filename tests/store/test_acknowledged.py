"""What a client has been told is on the nodes, so the loss of the catalog undoes none of it."""

import itertools
import os
import random
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rackstore.client import Client
from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from tests.support.contents import command
from tests.support.recovery import NEVER_SHIPS, lose_catalog, repair_until_healthy
from tests.support.stores import customised, noise, refusal, wait_for_state, wait_until

SMALL = {"code": "rs:n=6,k=3", "topology": "3x2"}
HOLDERS = ["r1n1", "r1n2", "r2n1", "r3n1"]
WRITERS = 16
ROUNDS = 50 if os.environ.get("RACKSTORE_FULL") else 2


def erase(store, rack):
    for folder in store.dir.glob(f"nodes/{rack}n*"):
        shutil.rmtree(folder)


def test_the_logs_alone_bring_back_every_answer(tmp_path):
    with LocalStore(
        tmp_path / "store", env=customised(tmp_path / "hook", NEVER_SHIPS), **SMALL
    ) as store:
        client = store.client
        client.make_bucket("bucket")
        for key in ("kept", "deleted", "replaced"):
            client.put("bucket", key, noise(1000, key))
        kept, revoked = (client.create_key(["bucket"])["id"] for _ in range(2))
        client.put("bucket", "replaced", b"anew")
        client.delete("bucket", "deleted")
        client.revoke_key(revoked)
        lose_catalog(store)
        assert sorted(log.parent.name for log in store.dir.glob("nodes/*/log")) == HOLDERS
        assert not list(store.dir.glob("nodes/*/catalog/*"))
        erase(store, "r1")

        assert command("recover", "--dir", store.dir)["down_nodes"] == ["r1n1", "r1n2"]
        store.start()
        store.client.put("bucket", "after", b"the first snapshot holds this")
        lose_catalog(store)
        command("recover", "--dir", store.dir)
        store.start()
        client = store.client
        assert {entry.key: client.get("bucket", entry.key) for entry in client.list("bucket")} == {
            "after": b"the first snapshot holds this",
            "kept": noise(1000, "kept"),
            "replaced": b"anew",
        }
        keys = client.keys()
        assert [key["id"] for key in keys] == [kept]

        for node in ("r1", "r2", "r3n1"):
            client.fail(node)
        for node in ("r1n1", "r1n2", "r2n1", "r2n2", "r3n1"):
            wait_for_state(store, node, "down")
        error = refusal(client.delete, "bucket", "kept")
        assert (error.status, "too few nodes" in str(error)) == (503, True)
        assert "kept" in [entry.key for entry in client.list("bucket")]


class Writer:
    """Puts, replaces and deletes keys of its own, and knows what each may now hold."""

    def __init__(self, number):
        self.draw, self.answers = random.Random(number), 0
        self.may_hold = {f"{number}/{key}": {None} for key in range(4)}

    def write_until_cut_off(self, endpoint, token):
        with Client(endpoint, token) as client:
            while True:
                key = self.draw.choice(list(self.may_hold))
                size = self.draw.choice([None, 0, 100, 5000, 300_000])
                data = None if size is None else self.draw.randbytes(size)
                self.may_hold[key].add(data)
                try:
                    client.delete("bucket", key) if data is None else client.put(
                        "bucket", key, data
                    )
                except RackstoreError:
                    return
                self.may_hold[key], self.answers = {data}, self.answers + 1

    def check(self, client, listed):
        for key, possible in self.may_hold.items():
            found = client.get("bucket", key) if key in listed else None
            assert found in possible, key
            self.may_hold[key] = {found}


@pytest.mark.long
@pytest.mark.timeout(60 * ROUNDS + 120)
def test_under_load_everything_is_killed_and_the_catalog_and_a_rack_are_erased(tmp_path):
    writers, draw = [Writer(number) for number in range(WRITERS)], random.Random(0)

    def answers():
        return sum(writer.answers for writer in writers)

    with LocalStore(tmp_path / "store", **SMALL) as store, ThreadPoolExecutor(WRITERS) as threads:
        store.client.make_bucket("bucket")
        for rack in itertools.islice(itertools.cycle(["r1", "r2", "r3"]), ROUNDS):
            enough = answers() + 2 * WRITERS
            runs = [
                threads.submit(w.write_until_cut_off, store.endpoint, store.token) for w in writers
            ]
            wait_until(lambda enough=enough: answers() >= enough)
            time.sleep(draw.random())
            assert not any(run.done() for run in runs)
            lose_catalog(store)
            for run in runs:
                run.result()
            erase(store, rack)
            assert command("recover", "--dir", store.dir)["missing_commits"] == 0
            store.start()
            listed = {entry.key for entry in store.client.list("bucket")}
            for writer in writers:
                writer.check(store.client, listed)
            repair_until_healthy(store)
    print(f"{ROUNDS} losses, {answers()} acknowledged changes, none undone")
