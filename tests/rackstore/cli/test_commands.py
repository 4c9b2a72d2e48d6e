"""The commands that work on a running store."""

import json
import os
import random
import subprocess

import pytest

from rackstore import Client, RackstoreError
from tests.support.forked import COMMAND


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def answering(on_store, answer, *arguments, cwd=None):
    """Runs a command on a terminal. Returns its status, and what the terminal showed."""
    ours, theirs = os.openpty()
    with open(ours, "r+b", buffering=0) as terminal, open(theirs) as other_end:
        terminal.write(answer)
        command = [*COMMAND, *arguments]
        done = subprocess.run(command, env=on_store.env, cwd=cwd, stdin=other_end, stderr=other_end)
        return done.returncode, terminal.read(4096).decode()


def test_an_object_from_mb_to_rb(on_store, tmp_path):
    data = random.Random(1).randbytes(3_000_000)
    (tmp_path / "cat.png").write_bytes(data)
    assert on_store.json("mb", "photos")["code"] == "replica"
    assert on_store.json("put", "cat.png", "photos/pets/")["key"] == "pets/cat.png"
    found = on_store.json("stat", "photos/pets/cat.png")
    assert (found["size"], found["content_type"]) == (len(data), "image/png")
    assert on_store.json("ls", "photos") == [{"prefix": "pets/"}]
    on_store("get", "photos/pets/cat.png", "copy", "--near", "R2")
    assert (tmp_path / "copy").read_bytes() == data
    assert "empty" in on_store.refusal("rb", "photos")
    on_store("rm", "photos/pets/cat.png")
    on_store("rb", "photos")
    assert b"photos" not in on_store("ls")


def test_pipes_and_keys_that_look_like_markup(on_store, bucket):
    key = f"{bucket}/[bold]\x1b[2J\n"
    assert b"\x1b" not in on_store("put", "-", key, input=b"\x00piped\r\n")
    assert on_store("get", key, "-", input=b"") == b"\x00piped\r\n"
    assert on_store("ls", bucket).endswith(b" 8  [bold]\\x1b[2J\\n\n")


def test_a_tree_there_and_back(on_store, store, bucket, tmp_path):
    for name in ["a", "empty", "sub dir/ü.txt", *(f"sub dir/deep/{n}" for n in range(20))]:
        (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("" if name == "empty" else name * 100)
    store.client.put(bucket, "tree2", b"not of the tree")
    assert on_store.json("put", "-r", "in", f"{bucket}/tree")["objects"] == 23
    on_store("get", "-r", f"{bucket}/tree", "out")
    assert contents(tmp_path / "out") == contents(tmp_path / "in")
    assert on_store.json("rm", "-r", f"{bucket}/tree") == {"objects": 23}
    assert [entry.key for entry in store.client.list(bucket)] == ["tree2"]


def test_get_cannot_write_outside_its_folder(on_store, store, bucket, tmp_path):
    out, outside = tmp_path / "out", tmp_path / "outside"
    out.mkdir()
    outside.mkdir()
    (outside / "kept").write_bytes(b"kept")
    (out / "link").symlink_to(outside)
    (out / "file-link").symlink_to(outside / "kept")
    refused = ["../up", f"{outside}/absolute", "a/../../up", "link/through"]
    for key in [*refused, "file-link", "good/file"]:
        store.client.put(bucket, key, b"new")
    status, _, errors = on_store.run("get", "-r", bucket, "out")
    assert status == 1
    assert all(f"left out {key}:" in errors for key in refused)
    written = {"outside/kept": b"kept", "out/file-link": b"new", "out/good/file": b"new"}
    assert contents(tmp_path) == written


def test_what_is_unknown_is_named(on_store, bucket, tmp_path):
    assert "bucket" in on_store.refusal("put", "-", "no-such/key", input=b"x")
    assert "key" in on_store.refusal("get", f"{bucket}/nothing", "file")
    assert "key" in on_store.refusal("rm", f"{bucket}/nothing")
    assert "r9" in on_store.refusal("fail", "r9")
    assert "4 racks of 4 nodes" in on_store.refusal("mb", "wide", "--code", "clustered")
    assert not list(tmp_path.iterdir())


def test_several_files_are_stored_fetched_and_deleted(on_store, store, bucket, tmp_path):
    def keys():
        return [entry.key for entry in store.client.list(bucket)]

    for name in ("in/a", "in/b", "in/sub/a"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    for arguments, cause in [
        (["in/a", "in/absent", bucket], "in/absent: No such file"),
        (["in/a", "in/sub", bucket], "add -r"),
        (["in/a", "in/sub/a", bucket], f"would both be {bucket}/a"),
        (["in/a", "in/b", f"{bucket}/p"], f"write {bucket}/p/"),
    ]:
        assert cause in on_store.refusal("put", *arguments)
    assert keys() == []
    assert on_store.json("put", "in/a", "in/b", "./in/a", bucket) == {"objects": 2, "size": 8}
    on_store("put", "-r", "in/a", "in/sub/", f"{bucket}/p/")
    assert keys() == ["a", "b", "p/a", "p/sub/a"]

    on_store("get", f"{bucket}/b")
    on_store("get", "-r", f"{bucket}/p")
    for source in ([f"{bucket}/b"], ["-r", f"{bucket}/p"]):
        assert "is here already" in on_store.refusal("get", *source)
        on_store("get", *source, ".")
    fetched = {name: data for name, data in contents(tmp_path).items() if name[:3] != "in/"}
    assert fetched == {"b": b"in/b", "a": b"in/a", "sub/a": b"in/sub/a"}

    assert "no key 'c'" in on_store.refusal("rm", f"{bucket}/a", f"{bucket}/c")
    assert "leave out -r" in on_store.refusal("rm", "-r", f"{bucket}/p", f"{bucket}/a")
    assert on_store.json("rm", f"{bucket}/a", f"{bucket}/b", f"{bucket}/a") == {"objects": 2}
    assert on_store.json("rm", "-r", f"{bucket}/p/sub", f"{bucket}/p") == {"objects": 2}
    assert keys() == []


def test_errors_give_the_way_out(on_store, store, bucket):
    store.client.set_versioning(bucket, True)
    for key in ("pets/cat", "gone"):
        store.client.put(bucket, key, b"data")
    store.client.delete(bucket, "gone")
    for line, advice in [
        ("get B/pets", "is a prefix, not an object; add -r to fetch"),
        ("get B", "add -r to fetch"),
        ("rm B/pets/", "add -r to delete"),
        ("stat B/pets", "`rackstore ls B/pets/`"),
        ("share B/pets", "`rackstore ls B/pets/`"),
        ("rm B/pets/*", "no wildcard, and `rackstore ls B/pets/`"),
        ("get B/gone", "`rackstore undelete B/gone`"),
        ("ls absent", "`rackstore mb NAME`"),
        ("recode absent --code replica", "`rackstore mb NAME`"),
        ("fail r1 --mode wip", "rackstore: mode must be 'kill', 'wipe', "),
        ("fail r1 r9", "`rackstore status`"),
        ("keys create B --access all", "access must be 'read', 'write' or 'admin', not 'all'"),
    ]:
        assert advice.replace("B", bucket) in on_store.refusal(*line.replace("B", bucket).split())
    assert {node["state"] for node in store.client.status()["nodes"]} == {"up"}
    wrong = {"RACKSTORE_ENDPOINT": store.endpoint, "RACKSTORE_TOKEN": "wrong"}
    for line in (["ls"], ["ls", bucket]):
        assert "RACKSTORE_TOKEN is not this store's" in on_store.refusal(*line, env=wrong)
    status, output, errors = on_store.run("keys", "create", "absent", bucket, "--json")
    store.client.revoke_key(json.loads(output)["id"])
    assert (status, errors.count("\n")) == (0, 1)
    assert "no bucket absent yet" in errors


def test_a_glob_of_two_files_is_warned_of(on_store, store, bucket, tmp_path):
    first, second = f"{bucket}/a", f"{bucket}/b"
    (tmp_path / bucket).mkdir()
    for name in (first, second):
        (tmp_path / name).write_text(name)
    assert on_store.run("put", second, second)[::2] == (0, "")

    # A script may have inherited a terminal, so the answer that waits there is not asked for.
    status, shown = answering(on_store, b"n\n", "put", first, second, cwd=tmp_path)
    assert (status, store.client.get(bucket, "b")) == (0, first.encode())
    assert "is also a file here" in shown

    store.client.delete(bucket, "b")
    status, _, errors = on_store.run("put", first, second)
    assert (status, store.client.get(bucket, "b")) == (0, first.encode())
    assert "is also a file here" in errors


def test_a_fault_that_would_destroy_data_is_asked_about(on_store, store, bucket):
    client, data = store.client, random.Random(4).randbytes(300_000)
    client.put(bucket, "k", data)
    status, output, errors = on_store.run("fail", "r1", "r1n1", "R2", "--json")
    assert (status, json.loads(output), errors) == (0, {"nodes": ["r1n1", "r2n1"]}, "")
    at_risk = client.loss(["r3"])
    assert (at_risk["lost_bytes"], at_risk["waiting_for"]) == (0, ["r1n1", "r2n1"])
    assert at_risk["at_risk_bytes"] >= len(data)
    assert on_store.json("restore", "r1,r2") == {"nodes": ["r1n1", "r2n1"]}

    # The catalog knows of neither fault, and one copy is left.
    assert on_store.run("fail", "r1", "--mode", "corrupt")[::2] == (0, "")
    assert on_store.run("fail", "r2", "--mode", "wipe")[::2] == (0, "")
    status, shown = answering(on_store, b"\n", "fail", "r3", "--mode", "wipe")
    assert status == 1
    assert "destroys data for good" in shown
    assert client.get(bucket, "k") == data
    client.restore("r2")
    client.scrub()
    client.repair()
    assert client.loss(["r2", "r3"]) == {"lost_bytes": 0, "at_risk_bytes": 0, "waiting_for": []}

    client.fail("r1")
    client.fail("r2")
    status, shown = answering(on_store, b"y\n", "fail", "r3", "--mode", "wipe")
    assert status == 0
    assert "unless the disks of r1n1, r2n1 come back" in shown
    client.restore("c1")
    client.repair()
    assert client.get(bucket, "k") == data


def test_a_key_from_create_to_revoke(on_store, store, bucket):
    made = on_store("keys", "create", bucket, "--access", "write").decode()
    key_id, secret = (line.partition("=")[2] for line in made.splitlines())
    listed = on_store("keys", "list").decode()
    assert listed.split()[3:] == [key_id, "write", bucket]
    assert secret
    on_store("keys", "revoke", key_id)
    assert store.client.keys() == []


def test_a_wiped_rack_is_repaired(on_store, store, bucket):
    store.client.put(bucket, "k", random.Random(2).randbytes(2_000_000))
    assert on_store.json("fail", "R1", "--mode", "wipe") == {"nodes": ["r1n1"]}
    assert b"Not healthy" in on_store("status")
    on_store("restore", "r1")
    done = on_store.json("repair")
    assert done["cross_rack_bytes"] >= done["rebuilt_bytes"] >= 2_000_000
    assert b": 0 bad" in on_store("scrub")
    assert on_store.json("status")["healthy"]


def test_growing_recoding_and_draining(on_store, store, bucket):
    data = random.Random(3).randbytes(2_000_000)
    store.client.put(bucket, "k", data)
    assert on_store.json("grow", "--rack", "r4") == {"nodes": ["r4n1"]}
    assert on_store.json("grow", "5x1") == {"nodes": ["r5n1"]}
    assert b"Recoded 2.0 MB" in on_store("recode", bucket, "--code", "layered-4-3-3")
    assert b"Drained r1" in on_store("drain", "r1")
    assert b"Compacted" in on_store("collect")
    chunks = store.client.placement(bucket, "k")["segments"][0]["chunks"]
    assert {chunk["node"] for chunk in chunks} == {"r2n1", "r3n1", "r4n1", "r5n1"}
    store.stop()
    store.start()
    assert store.client.get(bucket, "k") == data


def test_repair_reports_and_fails_when_data_is_gone(on_store, store, bucket):
    store.client.put(bucket, "k", bytes(2_000_000))
    status, _, errors = on_store.run("fail", "c1", "--mode", "wipe")
    assert status == 0
    assert "destroys data for good" in errors
    store.client.restore("c1")
    status, output, errors = on_store.run("repair", "--json")
    assert status == 1
    assert json.loads(output)["unrecoverable_segments"] >= 1
    assert "cannot be rebuilt" in errors
    with pytest.raises(RackstoreError):
        Client.find(store.dir).get(bucket, "k")
