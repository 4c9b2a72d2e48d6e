"""The README's shell blocks, as they stand. tests/containers runs the one for Compose."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from rackstore import Client
from tests.support.manual import BASH, run_block, shell_blocks
from tests.support.paths import ROOT
from tests.support.stores import wait_until

FULL = bool(os.environ.get("RACKSTORE_FULL"))
pytestmark = [pytest.mark.long, pytest.mark.timeout(1800)]


def checkout(folder):
    """A copy of this tree's files, and the environment of a new user's shell.

    Only under RACKSTORE_FULL does make install and run anything. Otherwise it prints what it
    would do, and .venv stands for the one that these tests run in.
    """
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.so", "*.egg-info", "build", "dist")
    shutil.copytree(ROOT, folder, ignore=ignored)
    own = str(Path(sys.executable).parent)
    path = os.pathsep.join(each for each in os.environ["PATH"].split(os.pathsep) if each != own)
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
    env |= {"PATH": path, "MAKEFLAGS": "" if FULL else "n", "PYTEST_ADDOPTS": "tests/docs"}
    if not FULL:
        (folder / ".venv/bin").mkdir(parents=True)
        (folder / ".venv/bin/activate").write_text(f'PATH="{own}:$PATH"\n')
    return env


@pytest.mark.skipif(not shutil.which("aws"), reason="the AWS CLI is not installed")
def test_from_a_checkout_to_a_store_that_has_lost_a_rack(tmp_path):
    make, up, use, compose = shell_blocks("README.md")
    assert compose.startswith("docker compose up")
    try:
        socket.create_server(("127.0.0.1", 9000)).close()
    except OSError:
        pytest.skip("something else has port 9000")
    env = checkout(folder := tmp_path / "checkout")
    assert ".venv/bin/rackstore demo" in run_block(make, folder, env, seconds=1500)
    store = subprocess.Popen([*BASH, up], cwd=folder, env=env, start_new_session=True)
    try:
        wait_until(lambda: (folder / ".rackstore/lock").exists() or store.poll() is not None)
        printed = run_block(use, folder, env)
        assert (ROOT / "README.md").read_text() in printed
        assert printed.split()[-1] == "photos"
        client = Client.find(folder / ".rackstore")
        wait_until(lambda: client.status()["healthy"], "it to heal by itself")
    finally:
        os.killpg(store.pid, signal.SIGINT)
        store.wait()
