"""A compose project of a test's own, and the Docker commands that break it."""

import json
import os
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import pytest

from rackstore import Client, RackstoreError
from tests.support.manual import block_with, run_block
from tests.support.paths import ROOT

PATIENCE_SECONDS = 240


def run(*command, seconds=600, **options):
    command = [str(word) for word in command]
    done = subprocess.run(command, capture_output=True, text=True, timeout=seconds, **options)
    if done.returncode:
        said = (done.stdout + done.stderr)[-4000:]
        pytest.fail(f"`{shlex.join(command)}` ended with {done.returncode}:\n{said}")
    return done.stdout


def inspect(*things):
    return json.loads(run("docker", "inspect", *things))


def works(*command):
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0


@cache
def compose_command():
    for command in (("docker", "compose"), ("docker-compose",)):
        if works(*command, "version"):
            return command
    return pytest.skip("Docker Compose is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def unique_name():
    return f"rackstore-test-{secrets.token_hex(4)}"


def checkout(folder):
    """What the manual's commands use of this tree, where they may write."""
    shutil.copy(ROOT / "docker-compose.yml", folder)
    for name in ("deploy", "docs"):
        (folder / name).symlink_to(ROOT / name)
    return folder


class Stack:
    """Leaving it removes its containers, networks and volumes."""

    def __init__(self, image, *files, folder=None, **variables):
        self.project = unique_name()
        self.port = free_port()
        self.folder, self._command = folder, list(compose_command())
        for file in files:
            self._command += ["--file", file]
        self._env = {
            **os.environ,
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE_SECONDS),
            "COMPOSE_PROJECT_NAME": self.project,
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "RACKSTORE_IMAGE": image,
            "RACKSTORE_PORT": str(self.port),
            **variables,
        }
        self._clients = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        self.compose("down", "--volumes", "--remove-orphans", "--timeout", "0")

    def compose(self, *arguments):
        return run(*self._command, *arguments, env=self._env, stdin=subprocess.DEVNULL)

    def follow(self, page, words):
        """Run the page's shell block that has these words, in the stack's folder."""
        block = block_with(page, words)
        if compose_command() == ("docker-compose",):
            block = f'docker() {{ [[ $1 == compose ]] && docker-compose "${{@:2}}"; }}\n{block}'
        return run_block(block, self.folder, self._env)

    def containers(self, *labels):
        labels = (f"com.docker.compose.project={self.project}", *labels)
        filters = [f"--filter=label={label}" for label in labels]
        return run("docker", "ps", "--all", "--quiet", *filters).split()

    def container(self, service):
        (container,) = self.containers(f"com.docker.compose.service={service}")
        return container

    def inside(self, service, *command):
        """What the command printed in that container, or None if it failed."""
        command = ["docker", "exec", self.container(service), *command]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        return None if done.returncode else done.stdout

    def rack(self, rack):
        return self.containers(f"rackstore.rack={rack}")

    def variables(self, service="coordinator"):
        lines = run("docker", "exec", self.container(service), "rackstore-env")
        return dict(word.split("=", 1) for word in shlex.split(lines) if word != "export")

    def client(self, service="coordinator"):
        """Once the store is healthy."""
        variables = self.variables(service)
        client = Client(variables["RACKSTORE_ENDPOINT"], variables["RACKSTORE_TOKEN"])
        self._clients.append(client)
        self.wait_until_healthy(client)
        return client

    def wait_until_healthy(self, client):
        self.wait_for(client, "a healthy store", lambda status: status["healthy"])

    def wait_for(self, client, what, holds):
        status = None

        def answers_and_holds():
            nonlocal status
            try:
                return holds(status := client.status())
            except RackstoreError as error:
                status = error

        self.wait_until(answers_and_holds, what, lambda: status)

    def wait_until(self, holds, what, last_seen=str):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not holds():
            if time.monotonic() > deadline:
                logs = self.compose("logs", "--no-color", "--tail", "30")
                pytest.fail(f"waited in vain for {what}: {last_seen()}\n{logs}")
            time.sleep(0.5)
