"""The root's compose file and the PostgreSQL override, on real containers.

They share a module so that one worker runs them, and builds the image once.
"""

import json
import random
import subprocess
import sys

import pytest

from rackstore import RackstoreError
from tests.containers.postgres_image import build_postgres_image
from tests.containers.stack import Stack, free_port, run, unique_name
from tests.support.paths import ROOT

pytestmark = [pytest.mark.long, pytest.mark.timeout(1800)]


class Bucket:
    """A bucket, and what it should hold."""

    def __init__(self, client, name):
        self.client, self.name, self.objects = client, name, {}
        client.make_bucket(name)

    def write(self, key, size=1_500_000):
        self.objects[key] = random.Random(key).randbytes(size)
        self.client.put(self.name, key, self.objects[key])

    def check(self, client=None):
        for key, data in self.objects.items():
            same = (client or self.client).get(self.name, key) == data
            assert same, f"{key} came back different"

    def holders(self, key):
        segments = self.client.placement(self.name, key)["segments"]
        return {chunk["rack"] for segment in segments for chunk in segment["chunks"]}


def inspect(*containers):
    return json.loads(run("docker", "inspect", *containers))


def nodes_of(rack):
    return [f"{rack}n{number}" for number in range(1, 5)]


def wait_for_state(stack, client, state, nodes):
    """Until just these nodes are in that state, and the others are up."""

    def holds(status):
        states = {node["id"]: node["state"] for node in status["nodes"] if node["state"] != "up"}
        return states == dict.fromkeys(nodes, state)

    stack.wait_for(client, f"{nodes} to be {state}", holds)


def rebuilt_bytes(client):
    return sum(repair["rebuilt_bytes"] for repair in client.repairs())


@pytest.fixture(scope="class")
def stack(image):
    # With so long a grace, a chunk is rebuilt only because it is known to be gone.
    with Stack(image, ROOT / "docker-compose.yml", RACKSTORE_GRACE="1h") as stack:
        stack.compose("up", "-d")
        yield stack


@pytest.fixture(scope="class")
def client(stack):
    return stack.client()


class TestRootFile:
    @pytest.fixture(autouse=True)
    def healthy(self, stack, client):
        stack.wait_until_healthy(client)

    def test_the_command_works_in_the_coordinators_container(self, stack):
        printed = stack.compose("exec", "-T", "coordinator", "rackstore", "status", "--json")
        status = json.loads(printed)
        assert len(status["nodes"]) == 16
        assert status["kernel"] != "numpy"

    def test_a_node_has_no_root_no_way_out_and_only_its_own_secrets(self, stack):
        node, coordinator = stack.container("r1n1"), stack.container("coordinator")
        seen = run("docker", "exec", node, "sh", "-c", "id -u; cat /etc/rackstore/*/*")
        assert seen.splitlines()[0] == "10001"
        assert "node_secret" in seen
        variables = stack.variables()
        assert variables["RACKSTORE_TOKEN"] not in seen
        assert variables["AWS_SECRET_ACCESS_KEY"] not in seen
        inner, outer = (each["NetworkSettings"] for each in inspect(node, coordinator))
        assert [network["Internal"] for network in inspect(*inner["Networks"])] == [True]
        assert outer["Ports"] == {
            "9000/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(stack.port)}]
        }

    def test_racks_are_stopped_cut_off_and_emptied_and_the_store_heals(self, stack, client):
        bucket = Bucket(client, "racks")
        bucket.write("large", 20_000_000)
        bucket.write("small", 100)

        run("docker", "stop", *stack.rack("r2"))
        bucket.check()
        bucket.write("while stopped")
        assert "r2" not in bucket.holders("while stopped")
        run("docker", "start", *stack.rack("r2"))
        stack.wait_until_healthy(client)
        assert "r2" in bucket.holders("while stopped")

        network = f"{stack.project}_nodes"
        cut_off = {node: stack.container(node) for node in nodes_of("r3")}
        for container in cut_off.values():
            run("docker", "network", "disconnect", network, container)
        bucket.check()
        bucket.write("while cut off")
        wait_for_state(stack, client, "down", cut_off)
        assert all(each["State"]["Running"] for each in inspect(*cut_off.values()))
        # In another order, so that they come back with each other's addresses.
        for node, container in reversed(cut_off.items()):
            run("docker", "network", "connect", "--alias", node, network, container)
        stack.wait_until_healthy(client)

        before = rebuilt_bytes(client)
        run("docker", "rm", "--force", *stack.rack("r4"))
        run("docker", "volume", "rm", *(f"{stack.project}_{node}" for node in nodes_of("r4")))
        wait_for_state(stack, client, "down", nodes_of("r4"))
        bucket.check()
        stack.compose("up", "-d")
        stack.wait_until_healthy(client)
        # A repair enters the history a moment after its last chunk is in place.
        enough = before + 20_000_000 / 3
        stack.wait_for(client, "the repair's record", lambda _: rebuilt_bytes(client) > enough)

        # With another rack gone, every read needs the rebuilt one.
        client.fail("r1")
        bucket.check()
        client.restore("r1")

    @pytest.mark.parametrize(
        ("mode", "target", "state"),
        [
            ("kill", "r2n1", "down"),
            ("wipe", "r3", "down"),
            ("freeze", "r1n2", "down"),
            ("partition", "r4", "down"),
            ("slow", "r2n3", "slow"),
            ("full", "r1n4", "full"),
            ("corrupt", "r3n2", None),
        ],
    )
    def test_fail_and_restore(self, stack, client, mode, target, state):
        bucket = Bucket(client, f"fail-{mode}")
        bucket.write("before")
        nodes = client.fail(target, mode)["nodes"]
        assert nodes == ([target] if "n" in target else nodes_of(target))
        if state:
            wait_for_state(stack, client, state, nodes)
        else:
            assert client.scrub()["bad_chunks"] > 0
        bucket.write("during")
        bucket.check()
        client.restore(target)
        stack.wait_until_healthy(client)
        if mode in ("wipe", "corrupt"):
            assert client.scrub()["bad_chunks"] == 0
        bucket.check()

    def test_health_checks_pass_and_can_fail(self, stack, client):
        node = stack.container("r1n1")

        def checked(_):
            states = [each["State"] for each in inspect(node, stack.container("coordinator"))]
            return [state["Health"]["Status"] for state in states] == ["healthy"] * 2

        stack.wait_for(client, "Docker's health checks", checked)
        check = ["docker", "exec", node, *inspect(node)[0]["Config"]["Healthcheck"]["Test"][1:]]
        client.fail("r1n1")
        failed = subprocess.run(check, capture_output=True, text=True)
        client.restore("r1n1")
        assert failed.returncode == 1
        assert "refused" in failed.stderr


def test_two_coordinators_on_postgresql_keep_data_and_secrets_over_a_restart(
    image, tmp_path, request
):
    postgres, file = unique_name(), tmp_path / "small.yml"
    build_postgres_image(postgres, image, tmp_path / "postgres")
    request.addfinalizer(lambda: run("docker", "rmi", postgres))
    compose = (sys.executable, "-m", "rackstore", "compose", "--topology=3x1", "--code=replica")
    run(*compose, "--no-faults", "--output", file, cwd=ROOT)
    variables = {"POSTGRES_IMAGE": postgres, "RACKSTORE_PORT_2": str(free_port())}
    with Stack(image, file, ROOT / "deploy/postgres.yml", **variables) as stack:
        stack.compose("up", "-d")
        first, second = stack.client(), stack.client("coordinator-2")
        bucket = Bucket(first, "shared")
        bucket.write("key")
        bucket.check(second)
        with pytest.raises(RackstoreError):
            first.fail("r1n1", "slow")

        stack.compose("down")
        stack.compose("up", "-d")
        stack.wait_until_healthy(first)
        bucket.check()
