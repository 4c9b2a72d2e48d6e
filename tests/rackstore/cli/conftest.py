"""Running the real command, against one small store that the tests of a module share."""

import json
import os
import socket
import subprocess

import pytest

from rackstore.local.store import LocalStore
from tests.support.forked import COMMAND, finished


class Command:
    def __init__(self, cwd, env=None):
        self.cwd, self.env = cwd, {**os.environ, **(env or {})}
        self.started = []

    def start(self, *arguments, env=None, **options):
        process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            cwd=self.cwd,
            env=self.env | (env or {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            **options,
        )
        self.started.append(process)
        return process

    def run(self, *arguments, input=None, env=None):
        """With `input`, it starts afresh between real pipes."""
        if input is None:
            done = finished(arguments, env=self.env | (env or {}), cwd=self.cwd)
            return done.returncode, done.stdout, done.stderr.decode()
        process = self.start(*arguments, env=env)
        output, errors = process.communicate(input)
        return process.returncode, output, errors.decode()

    def __call__(self, *arguments, **options):
        """The output of a command that must succeed."""
        status, output, errors = self.run(*arguments, **options)
        assert status == 0, errors
        return output

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options))

    def refusal(self, *arguments, **options):
        """The one line of a command that must fail."""
        status, output, errors = self.run(*arguments, **options)
        assert status in (1, 2)
        assert output == b""
        assert errors.startswith("rackstore: ")
        assert errors.count("\n") == 1, errors
        return errors


@pytest.fixture
def rackstore(tmp_path):
    command = Command(tmp_path)
    yield command
    for process in command.started:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("store"), code="replica") as running:
        yield running


@pytest.fixture
def on_store(rackstore, store):
    rackstore.env["RACKSTORE_DIR"] = str(store.dir)
    return rackstore


@pytest.fixture
def bucket(store, request):
    name = request.node.originalname.replace("_", "-")[5:45].strip("-")
    store.client.make_bucket(name)
    return name


@pytest.fixture
def free_port():
    def find():
        with socket.create_server(("127.0.0.1", 0)) as server:
            return server.getsockname()[1]

    return find
