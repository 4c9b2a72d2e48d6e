"""The tools that people have: each writes a real tree, and reads it back with a rack down."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

import rackcodes
from tests.coordinator.s3.access import MIB, noise


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """The source of the code families, a file that takes several parts, and some awkward names."""
    root = tmp_path_factory.mktemp("tree") / "source"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rackcodes.__file__).parent / "families", root, ignore=skipped)
    (root / "large.bin").write_bytes(noise(11 * MIB))
    (root / "a b+c&é%20.txt").write_text("awkward")
    (root / "empty").touch()
    return root


@pytest.fixture
def tool(store, tmp_path):
    """Runs a program that knows of this store, and of no other account or configuration."""

    def find(name, *fixed, **variables):
        if not (program := shutil.which(name)):
            pytest.skip(f"{name} is not installed")
        env = {
            name: value
            for name, value in os.environ.items()
            if not name.upper().startswith(("RCLONE_", "RESTIC_"))
            and not name.lower().endswith("_proxy")
        }

        def run(*arguments, input=None):
            done = subprocess.run(
                [program, *map(str, (*fixed, *arguments))],
                env={**env, **store.env, **variables},
                cwd=tmp_path,
                input=input,
                capture_output=True,
            )
            assert done.returncode == 0, done.stderr.decode()
            return done.stdout

        return run

    return find


@pytest.fixture
def rclone(store, tool):
    remote = {"TYPE": "s3", "PROVIDER": "Other", "ENV_AUTH": "true", "ENDPOINT": store.endpoint}
    variables = {f"RCLONE_CONFIG_STORE_{name}": value for name, value in remote.items()}
    return tool("rclone", "--config=", "--retries=1", "--low-level-retries=1", **variables)


@pytest.fixture
def s3cmd(store, tool, tmp_path):
    host = f"127.0.0.1:{store.port}"
    settings = {
        "access_key": store.env["AWS_ACCESS_KEY_ID"],
        "secret_key": store.env["AWS_SECRET_ACCESS_KEY"],
        "host_base": host,
        "host_bucket": host,
        "use_https": False,
        "multipart_chunk_size_mb": 5,
    }
    lines = ["[default]", *(f"{name} = {value}" for name, value in settings.items())]
    (tmp_path / "s3cfg").write_text("\n".join(lines))
    return tool("s3cmd", "--config=s3cfg")


@contextmanager
def rack_down(store, index):
    rack = sorted({node["rack"] for node in store.client.status()["nodes"]})[index]
    store.client.fail(rack)
    try:
        yield
    finally:
        store.client.restore(rack)


def contents(root):
    return {path.relative_to(root): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_boto3(store, s3, bucket, tree, tmp_path):
    s3.upload_file(tree / "large.bin", bucket, "large")
    s3.copy({"Bucket": bucket, "Key": "large"}, bucket, "copy")
    with rack_down(store, 0):
        for key in ("large", "copy"):
            s3.download_file(bucket, key, tmp_path / key)
            assert (tmp_path / key).read_bytes() == (tree / "large.bin").read_bytes()


@pytest.mark.long
def test_aws_s3_sync(store, tool, bucket, tree, tmp_path):
    aws = tool("aws", "--endpoint-url", store.endpoint, "s3")
    aws("sync", tree, f"s3://{bucket}/tree")
    with rack_down(store, 1):
        assert aws("sync", tree, f"s3://{bucket}/tree") == b""
        aws("sync", f"s3://{bucket}/tree", "back")
    assert contents(tmp_path / "back") == contents(tree)


@pytest.mark.long
def test_rclone(store, rclone, bucket, tree):
    rclone("sync", "--s3-upload-cutoff=5M", tree, f"store:{bucket}")
    assert len(list(store.client.list(bucket))) == len(contents(tree))
    with rack_down(store, 2):
        rclone("check", tree, f"store:{bucket}")
        rclone("check", "--download", tree, f"store:{bucket}")
    rclone("purge", f"store:{bucket}")
    assert bucket not in [entry["name"] for entry in store.client.buckets()]


@pytest.mark.long
def test_s3cmd(store, s3cmd, raw, bucket, tree, tmp_path):
    s3cmd("sync", f"{tree}/", f"s3://{bucket}/tree/")
    s3cmd("cp", f"s3://{bucket}/tree/rs.py", f"s3://{bucket}/copy")
    with rack_down(store, 3):
        s3cmd("sync", f"s3://{bucket}/tree/", f"{tmp_path}/back/")
        url = s3cmd("signurl", f"s3://{bucket}/copy", "+600").decode().strip()
        assert raw.get(url).content == (tree / "rs.py").read_bytes()
    assert contents(tmp_path / "back") == contents(tree)
    s3cmd("rb", "--recursive", "--force", f"s3://{bucket}")
    assert bucket not in [entry["name"] for entry in store.client.buckets()]


@pytest.mark.long
def test_rclone_with_versions(store, rclone, bucket):
    rclone("backend", "versioning", f"store:{bucket}", "Enabled")
    for data in (b"old", b"new"):
        rclone("rcat", f"store:{bucket}/file.txt", input=data)
    rclone("delete", f"store:{bucket}/file.txt")
    store.client.put(bucket, "file.txt", b"newest")
    names = rclone("lsf", "--s3-versions", f"store:{bucket}").decode().split()
    assert len(names) == 3
    assert {rclone("cat", "--s3-versions", f"store:{bucket}/{n}") for n in names} == {
        b"old",
        b"new",
        b"newest",
    }
    rclone("backend", "cleanup-hidden", f"store:{bucket}")
    assert [entry.size for entry in store.client.versions(bucket)] == [6]


@pytest.mark.long
def test_s3cmd_expire(store, s3cmd, bucket):
    s3cmd("expire", f"s3://{bucket}", "--expiry-days=30", "--expiry-prefix=logs/")
    [rule] = store.client.lifecycle(bucket)
    assert (rule.get("Filter", rule)["Prefix"], rule["Expiration"]) == ("logs/", {"Days": 30})
    assert b"will expire in '30' day(s)" in s3cmd("info", f"s3://{bucket}")
    s3cmd("expire", f"s3://{bucket}")
    assert store.client.lifecycle(bucket) == []


@pytest.mark.long
def test_s5cmd(store, tool, bucket, tree, tmp_path):
    s5cmd = tool("s5cmd", "--endpoint-url", store.endpoint, "--retry-count=0", "--numworkers=8")
    s5cmd("sync", "--part-size=5", f"{tree}/", f"s3://{bucket}/tree/")
    store.client.put(bucket, "my file", b"space")
    store.client.put(bucket, "my+file", b"plus")
    s5cmd("cp", f"s3://{bucket}/my*", f"s3://{bucket}/copies/")
    s5cmd("cp", f"s3://{bucket}/tree/*", f"s3://{bucket}/copy/")
    with rack_down(store, 2):
        s5cmd("cp", f"s3://{bucket}/copy/*", "back/")
        assert s5cmd("cat", f"s3://{bucket}/copies/my file") == b"space"
        assert s5cmd("cat", f"s3://{bucket}/copies/my+file") == b"plus"
    assert contents(tmp_path / "back") == contents(tree)
    s5cmd("rm", f"s3://{bucket}/*")
    s5cmd("rb", f"s3://{bucket}")


@pytest.mark.long
def test_restic(store, tool, bucket, tree, tmp_path):
    repository = f"s3:{store.endpoint}/{bucket}"
    restic = tool("restic", "--no-cache", "--repo", repository, RESTIC_PASSWORD="test")
    restic("init")
    restic("backup", tree)
    with rack_down(store, 0):
        assert b"no errors were found" in restic("check", "--read-data")
        restic("restore", "latest", "--target", "back")
    assert contents(tmp_path / "back" / tree.relative_to("/")) == contents(tree)


def test_curl_with_the_token(store, tool, bucket, tree):
    curl = tool("curl", "-q", "-fsS", "-H", f"Authorization: Bearer {store.token}")
    data = (tree / "large.bin").read_bytes()
    curl("-T", tree / "large.bin", f"{store.endpoint}/{bucket}/")
    curl("-T", "-", f"{store.endpoint}/{bucket}/piped", input=data)
    with rack_down(store, 1):
        for key in ("large.bin", "piped"):
            assert curl(f"{store.endpoint}/{bucket}/{key}") == data
