"""The systemd units and the three-site example. Its host names are never looked up."""

import os
import re
import shlex
import shutil
import ssl
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest
import typer

from coordinator.catalog.engine import database_url
from rackcodes import build_code, lay_out
from rackcodes.gf.linalg import rank
from rackstore.cli.app import app
from rackstore.secrets_file import FOR_NODES, write_secrets
from services.config.settings import Secrets
from services.config.topology_file import read_topology
from tests.containers.stack import checkout, free_port, run
from tests.support.manual import block_with, run_block, shell_blocks
from tests.support.paths import ROOT

UNITS = ROOT / "deploy/systemd"
EXAMPLE = ROOT / "deploy/three-sites"


def started_by(unit, folder):
    """The unit's arguments, with `folder` for /etc/rackstore."""
    lines = (UNITS / unit).read_text().replace("\\\n", "").replace("%i", "east-r1n1").splitlines()
    (line,) = (line for line in lines if line.startswith("ExecStart="))
    return [word.replace("/etc/rackstore", str(folder)) for word in shlex.split(line)[1:]]


def test_the_coordinators_unit_reads_the_example_and_its_code_survives_a_site():
    name, *arguments = started_by("rackstore-coordinator.service", EXAMPLE)
    group = typer.main.get_command(app)
    root = group.make_context("rackstore", [name])
    options = group.commands[name].make_context(name, arguments, parent=root).params
    assert database_url(options["database"], Path()).query["sslmode"] == "verify-full"
    topology = read_topology(Path(options["topology"]))
    assert options["rack"] in {node.rack for node in topology.nodes}
    assert all(node.url.startswith("https://") for node in topology.nodes)
    code = lay_out(build_code(options["code"]), topology.shape)
    assert len(code.clusters) == len(topology.clusters) == 3
    by_slot = code.generator.reshape(code.slots, code.alpha, -1)
    for lost in code.clusters:
        left = [s for at, rack in enumerate(code.racks) if at not in lost for s in rack]
        assert rank(by_slot[left].reshape(-1, code.data_symbols)) == code.data_symbols


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_the_nodes_unit_serves_https_with_the_examples_files(tmp_path):
    run(EXAMPLE / "make-certificate.sh", "localhost", cwd=tmp_path)
    folder, port = tmp_path / "localhost", free_port()
    shutil.copy(EXAMPLE / "node.toml", folder)
    write_secrets(folder / "node-secrets.toml", Secrets.generate(), FOR_NODES)
    trust = ssl.create_default_context(cafile=folder / "ca.crt")
    trust.verify_flags |= ssl.VERIFY_X509_STRICT
    command = [sys.executable, "-m", "rackstore", *started_by("rackstore-node@.service", folder)]
    here = ["--host=127.0.0.1", f"--port={port}", f"--dir={tmp_path / 'data'}"]
    with subprocess.Popen(command + here, cwd=ROOT) as node:
        try:
            while True:
                assert node.poll() is None
                try:
                    url = f"https://localhost:{port}/_api/health"
                    reply = httpx.get(url, verify=trust, timeout=60, trust_env=False)
                    break
                except httpx.ConnectError as error:
                    if "SSL" in str(error):
                        raise
                    time.sleep(0.2)
        finally:
            node.terminate()
    assert reply.status_code == 200


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_the_guide_makes_the_secrets_and_certificates(tmp_path):
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    run_block(block_with("docs/deploy.md", "make-certificate.sh"), checkout(tmp_path), env)
    for name in (
        "node-secrets.toml",
        "r1n1.east.example.org/host.key",
        "s3.east.example.org/ca.crt",
    ):
        assert (tmp_path / name).stat().st_mode & 0o777 == 0o600


def test_of_the_guides_blocks_only_those_that_change_the_host_are_not_run():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("*.py"))
    run_by = re.findall(r'(?:DEPLOY|block_with\("docs/deploy.md"), "(.*?)"\)', tests)
    left = set(shell_blocks("docs/deploy.md")) - {block_with("docs/deploy.md", w) for w in run_by}
    assert sorted(block.split()[0] for block in left) == ["python3", "systemctl"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("unit", ["rackstore-node@.service", "rackstore-coordinator.service"])
def test_systemd_finds_no_fault_in_a_unit(unit, tmp_path):
    text = (UNITS / unit).read_text()
    (tmp_path / unit).write_text(text.replace("/opt/rackstore/bin/rackstore", "/bin/true"))
    command = ["systemd-analyze", "verify", tmp_path / unit]
    done = subprocess.run(command, capture_output=True, text=True)
    # A key that it does not know is only warned of.
    assert (done.returncode, [x for x in done.stderr.splitlines() if "rackstore" in x]) == (0, [])
