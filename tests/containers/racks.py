"""Losing a rack of a store from `rackstore compose --ha`, and getting it back.

Each fault is a context that gives the moment at which it began, by `time.monotonic`.
"""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.containers.stack import inspect, run

SHARED_NETWORKS = ("nodes", "database", "etcd")


@contextmanager
def killed(stack, rack):
    containers, began = stack.rack(rack), time.monotonic()
    run("docker", "kill", *containers)
    yield began
    run("docker", "start", *containers)


@contextmanager
def paused(stack, rack):
    containers, began = stack.rack(rack), time.monotonic()
    run("docker", "pause", *containers)
    try:
        yield began
    finally:
        run("docker", "unpause", *containers)


@contextmanager
def cut_off(stack, rack):
    """Its containers still reach each other, and HAProxy and clients still reach its coordinator.

    So its coordinator goes on asking the deposed primary, and telling its nodes what it hears.
    """
    shared = [f"{stack.project}_{name}" for name in SHARED_NETWORKS]
    links = [
        (network, each["Id"], each["Config"]["Labels"]["com.docker.compose.service"])
        for each in inspect(*stack.rack(rack))
        for network in each["NetworkSettings"]["Networks"]
        if network in shared
    ]
    island = f"{stack.project}_island"
    on_island = {(island, container, name) for _, container, name in links}
    run("docker", "network", "create", "--internal", island)
    try:
        _each(_connect, on_island)
        began = time.monotonic()
        _each(_disconnect, links)
        yield began
        _each(_connect, links)
    finally:
        _each(_disconnect, on_island)
        run("docker", "network", "rm", island)


def wait_until_it_is_rewritten(stack, member):
    """Until a deposed primary is being brought into line with its successor, by either program."""
    seen = "until grep -qsE '^pg_(basebackup|rewind)' /proc/[0-9]*/comm; do sleep 0.05; done"
    run("docker", "exec", stack.container(member), "timeout", "120", "sh", "-c", seen)


def wait_until_whole(stack, client):
    """Until any rack can be lost again. Returns the primary's number."""
    primary = None

    def whole(status):
        nonlocal primary
        primary = status["catalog"]["primary"]
        return (
            status["healthy"]
            and [each["state"] for each in status["coordinators"]] == ["up"] * 3
            and sorted(each["synchronous"] for each in status["catalog"]["standbys"]) == [0, 1]
            and stack.inside("etcd-1", "etcdctl", "endpoint", "health", "--cluster") is not None
            and roles_of(stack, primary) == ["Leader", "Replica", "Sync Standby"]
        )

    stack.wait_for(client, "three whole racks", whole)
    return int(primary.removeprefix("postgres-"))


def roles_of(stack, member):
    """Patroni names the standby that may take over only after PostgreSQL has begun to use it."""
    listed = stack.inside(member, "rackstore-patroni", "list", "--format=json")
    return sorted(each["Role"] for each in json.loads(listed or "[]"))


def _each(action, links):
    with ThreadPoolExecutor(len(links)) as threads:
        list(threads.map(lambda link: action(*link), links))


def _connect(network, container, name):
    run("docker", "network", "connect", "--alias", name, network, container)


def _disconnect(network, container, _name):
    run("docker", "network", "disconnect", network, container)
