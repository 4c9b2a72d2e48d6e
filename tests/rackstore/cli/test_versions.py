"""`bucket`, and the commands on a bucket that keeps versions."""

import httpx
import pytest

from rackstore.errors import RackstoreError


def test_a_mistaken_delete_is_undone(on_store, store, bucket):
    assert "keeps no versions" in on_store.refusal("undelete", f"{bucket}/a")
    assert on_store.json("bucket", bucket, "--versioning", "on")["versioning"] == "Enabled"
    for key, data in (("d/a", b"old"), ("d/a", b"new"), ("d/ab", b"other")):
        store.client.put(bucket, key, data)
    assert b"`undelete` undoes this" in on_store("rm", "-r", bucket)
    store.client.delete(bucket, "d/a")
    listed = on_store.json("ls", "-r", "--versions", bucket)
    assert [e["delete_marker"] for e in listed] == [True, True, False, False, True, False]
    assert [e["latest"] for e in listed] == [True, False, False, False, True, False]
    assert on_store("ls", "--versions", f"{bucket}/d/").count(b"deleted") == 3
    assert on_store("get", f"{bucket}/d/a", "-", "--version", listed[3]["version"]) == b"old"
    assert "rm -r --all-versions" in on_store.refusal("rb", bucket)

    assert on_store.json("undelete", "-r", f"{bucket}/d") == {"objects": 2}
    assert "has not been deleted" in on_store.refusal("undelete", f"{bucket}/d/a")
    on_store("rm", f"{bucket}/d/a", "--version", listed[2]["version"])
    assert store.client.get(bucket, "d/a") == b"old"
    assert "no version" in on_store.refusal("rm", f"{bucket}/d/a", "--version", "")
    assert on_store.json("rm", "--all-versions", f"{bucket}/d/a") == {"versions": 1}
    assert on_store.json("rm", "-r", "--all-versions", bucket) == {"versions": 1}
    on_store("rb", bucket)


def test_undelete_spares_a_write_that_has_replaced_the_marker(store, bucket, monkeypatch):
    client = store.client
    client.set_versioning(bucket)
    client.put(bucket, "key", b"old")
    client.set_versioning(bucket, False)
    client.delete(bucket, "key")
    listed = list(client.versions(bucket))
    client.put(bucket, "key", b"new")
    monkeypatch.setattr(client, "versions", lambda *_: iter(listed))
    with pytest.raises(RackstoreError, match="ETag"):
        client.undelete(bucket, "key")
    assert client.get(bucket, "key") == b"new"


def test_flags_set_and_undo_only_their_own(on_store, store, bucket):
    theirs = {"ID": "theirs", "Prefix": "t/", "Status": "Enabled", "Expiration": {"Days": 9}}
    store.client.set_lifecycle(bucket, [theirs])
    store.client.put(bucket, "www/page", b"public")
    flags = {
        "--expire": "30d",
        "--expire-versions": "1w",
        "--move": "3d:rs:n=3,k=2",
        "--abort-uploads": "2d",
        "--quota": "1MB",
        "--cors": "http://localhost:3000",
    }
    settings = [word for pair in flags.items() for word in pair]
    shown = on_store("bucket", bucket, *settings, "--keep-versions", 2, "--public", "www/").decode()
    for words in (
        "1 (6 B)",
        "1.0 MB",
        "under t/: objects expire after 9d",
        "all keys: objects expire after 30d",
        "old versions expire after 7d, but for the newest 2",
        "objects move to rs:n=3,k=2 after 3d",
        "under www/",
        "http://localhost:3000",
    ):
        assert words in shown
    url = f"{store.endpoint}/{bucket}/www/page"
    assert httpx.get(url, trust_env=False).content == b"public"

    undoing = [word for flag in flags for word in (flag, "off")]
    left = on_store.json("bucket", bucket, *undoing, "--private", "www/")
    assert [left[name] for name in ("lifecycle", "quota_bytes", "cors", "policy")] == [
        [theirs],
        None,
        [],
        None,
    ]
    assert httpx.get(url, trust_env=False).status_code == 403


def test_a_bad_flag_changes_nothing(on_store, store, bucket):
    for flag, value in (
        ("--expire", "12h"),
        ("--lock", "off"),
        ("--move", "1d:rs"),
        ("--cors", "x"),
        ("--public", ""),
    ):
        on_store.refusal("bucket", bucket, "--versioning", "on", "--quota", "1MB", flag, value)
    assert store.client.versioning(bucket) is None


def test_a_lock_stops_rm_until_it_is_bypassed(on_store, store, bucket):
    shown = on_store.json("bucket", bucket, "--lock", "governance:1y")
    assert shown["object_lock"] == {"Mode": "GOVERNANCE", "Years": 1}
    store.client.put(bucket, "key", b"kept")
    assert on_store.json("stat", f"{bucket}/key")["retention"]["mode"] == "GOVERNANCE"
    assert "retained in governance mode" in on_store.refusal("rm", "-r", "--all-versions", bucket)
    on_store("rm", "-r", "--all-versions", "--bypass-governance", bucket)
    assert list(store.client.versions(bucket)) == []
