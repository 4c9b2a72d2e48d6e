"""Starting each store in a folder of its own, and looking at it while it runs."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from rackstore.client import Client
from rackstore.local.store import LocalStore

PEER_PORT = 21000
"""A peer takes twenty ports from here, below the range that the system hands out."""
_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
_NEEDS = {
    "Swift": {"swift-proxy-server": "the bench extra", "memcached": "it"},
    "SeaweedFS": {"weed": "SeaweedFS, for example from conda-forge"},
}


class Peer(NamedTuple):
    pid: int
    env: Mapping[str, str]


@contextmanager
def scratch_folder() -> Iterator[str]:
    """What was written or removed before is on the disk first, so that nobody else pays for it."""
    os.sync()
    with tempfile.TemporaryDirectory(prefix="rackstore-bench-") as folder:
        yield folder


def rackstore(folder: str, arguments: Sequence[str] = ()) -> LocalStore:
    return LocalStore(folder, heal=True, extra_args=arguments)


def require_installed(name: str) -> None:
    for program, source in _NEEDS.get(name, {}).items():
        if not shutil.which(program, path=_PATH):
            raise RuntimeError(f"{name} needs {program}: install {source}")


@contextmanager
def peer(name: str, folder: str) -> Iterator[Peer]:
    env = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{PEER_PORT}",
        "AWS_ACCESS_KEY_ID": "bench:bench",
        "AWS_SECRET_ACCESS_KEY": os.urandom(12).hex(),
    }
    script = Path(__file__).parent / "peers" / f"{name.lower()}.sh"
    command = ["bash", str(script), folder, str(PEER_PORT)]
    environment = {**os.environ, **env, "PATH": _PATH}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        try:
            if process.stdout is None or process.stdout.readline() != b"ready\n":
                raise RuntimeError(f"{name} did not start")
            yield Peer(process.pid, env)
        finally:
            process.terminate()


def gauges(client: Client, *names: str) -> list[float]:
    """Of one scrape. Each is summed over its labels."""
    families = text_string_to_metric_families(client.request("GET", "/_api/metrics").text)
    sums = {family.name: sum(each.value for each in family.samples) for family in families}
    return [sums[f"rackstore_{name}"] for name in names]
