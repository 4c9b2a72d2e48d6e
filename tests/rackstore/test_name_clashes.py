"""The client and the command in a project that has packages named as Rackstore's are."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from rackstore.local.store import LocalStore

MODULE = [sys.executable, "-m", "rackstore"]
SCRIPT = [str(Path(sysconfig.get_path("scripts"), "rackstore"))]
PROGRAM = """
import sys
import services, coordinator, storagenode
import rackcodes
from rackstore import Client, RackstoreError

client = Client.find(sys.argv[1])
client.make_bucket("mine")
client.put("mine", "key", b"value")
print(client.get("mine", "key").decode(), rackcodes.build_code("replica").slots)
try:
    Client.find("absent")
except RackstoreError as error:
    print(str(error).split(" in ")[0])
print(services.OWNER, coordinator.OWNER, storagenode.OWNER)
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name in ("services", "coordinator", "storagenode"):
        (folder / name).mkdir()
        (folder / name / "__init__.py").write_text("OWNER = 'user'\n")
    return folder


@pytest.fixture(scope="module")
def store(project):
    """`up`, its nodes and its coordinator all have the project first on their path."""
    env = {"PYTHONPATH": str(project)}
    with LocalStore(project / ".rackstore", "replica", env=env) as running:
        yield running


def output_in(project, *command, **env):
    return subprocess.check_output(command, cwd=project, env=os.environ | env, text=True)


def test_the_libraries_leave_the_projects_packages_alone(project, store):
    lines = output_in(project, sys.executable, "-c", PROGRAM, store.dir).splitlines()
    assert lines == ["value 3", "there is no store", "user user user"]


@pytest.mark.parametrize("command", [MODULE, SCRIPT], ids=["module", "script"])
@pytest.mark.parametrize("path", ["", "."], ids=["plain", "on the path"])
def test_the_command_runs_there(project, store, command, path):
    status = json.loads(output_in(project, *command, "status", "--json", PYTHONPATH=path))
    assert [node["state"] for node in status["nodes"]] == ["up"] * 3


@pytest.mark.long
def test_up_runs_there_as_a_module(project):
    command = [*MODULE, "up", "--dir=second", "--port=0", "--code=replica"]
    with subprocess.Popen(command, cwd=project, stdout=subprocess.PIPE, text=True) as up:
        try:
            assert any("/_ui/#token=" in line for line in up.stdout)
            assert json.loads(output_in(project, *MODULE, "ls", "--dir=second", "--json")) == []
        finally:
            up.terminate()
