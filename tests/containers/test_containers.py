"""The root's compose file, the PostgreSQL override and `compose --ha`, on real containers.

They share a module so that one worker runs them, and builds the images once. Where the README or
docs/deploy.md has a block of commands for a step, that block is what runs.
"""

import json
import os
import random
import subprocess
import sys
import time
import tomllib
from ipaddress import ip_network
from pathlib import Path

import pytest

from rackstore import Client, RackstoreError
from tests.containers.load import Load
from tests.containers.racks import (
    cut_off,
    killed,
    paused,
    roles_of,
    wait_until_it_is_rewritten,
    wait_until_whole,
)
from tests.containers.stack import Stack, checkout, free_port, inspect, run, unique_name
from tests.support.paths import ROOT

pytestmark = [pytest.mark.long, pytest.mark.timeout(1800)]

FULL = bool(os.environ.get("RACKSTORE_FULL"))
HA_TOPOLOGY, HA_CODE = ("3x2", "rs:n=6,k=3") if FULL else ("3x1", "replica")
FAULTS, ROUNDS = (cut_off, killed, paused), 9 if FULL else 1
RESUME_SECONDS = 30
DEPLOY = "docs/deploy.md"
COMPOSE = (sys.executable, "-m", "rackstore", "compose", "--no-faults")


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


def nodes_of(rack):
    return [f"{rack}n{number}" for number in range(1, 5)]


def wait_for_state(stack, client, state, nodes):
    """Until just these nodes are in that state, and the others are up."""

    def holds(status):
        states = {node["id"]: node["state"] for node in status["nodes"] if node["state"] != "up"}
        return states == dict.fromkeys(nodes, state)

    stack.wait_for(client, f"{nodes} to be {state}", holds)


def logs_of(container):
    return run("sh", "-c", 'docker logs "$0" 2>&1', container)


def rebuilt_bytes(client):
    return sum(repair["rebuilt_bytes"] for repair in client.repairs())


@pytest.fixture(scope="class")
def stack(image, tmp_path_factory):
    file = checkout(tmp_path_factory.mktemp("root")) / "docker-compose.yml"
    # With so long a grace, a chunk is rebuilt only because it is known to be gone.
    with Stack(image, file, folder=file.parent, RACKSTORE_GRACE="1h") as stack:
        began = time.monotonic()
        assert "r4n4" in stack.follow(DEPLOY, "rackstore status")
        print(f"started and signed in after {time.monotonic() - began:.0f} s")
        yield stack


@pytest.fixture(scope="class")
def client(stack):
    return stack.client()


class TestRootFile:
    @pytest.fixture(autouse=True)
    def healthy(self, stack, client):
        stack.wait_until_healthy(client)

    def test_the_readme_stores_a_file_kills_a_rack_and_repairs(self, stack, client):
        printed = stack.follow("README.md", "docker compose up")
        assert f"{client.endpoint}/_ui/#token={stack.variables()['RACKSTORE_TOKEN']}" in printed
        assert "Rebuilt " in printed
        assert "across racks" in printed
        assert client.status()["kernel"] != "numpy"

    def test_the_log_says_how_to_sign_in_and_has_no_secret(self, stack, client):
        stack.follow(DEPLOY, ">secrets.toml")
        secrets = tomllib.loads((stack.folder / "secrets.toml").read_text())
        logs = "".join(map(logs_of, stack.containers()))
        assert client.endpoint in logs
        assert "docker compose exec coordinator rackstore-link" in logs
        assert not any(secrets[name] in logs for name in ("token", "secret_key", "node_secret"))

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
        apart = {node: stack.container(node) for node in nodes_of("r3")}
        for container in apart.values():
            run("docker", "network", "disconnect", network, container)
        bucket.check()
        bucket.write("while cut off")
        wait_for_state(stack, client, "down", apart)
        assert all(each["State"]["Running"] for each in inspect(*apart.values()))
        # In another order, so that they come back with each other's addresses.
        for node, container in reversed(apart.items()):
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
    image, ha_image, tmp_path, request
):
    postgres, file = unique_name(), checkout(tmp_path) / "small/docker-compose.yml"
    build = ("docker", "build", "--network=none", f"--build-arg=IMAGE={ha_image}")
    run(*build, "--tag", postgres, Path(__file__).parent / "postgres")
    request.addfinalizer(lambda: run("docker", "rmi", postgres))
    variables = {"POSTGRES_IMAGE": postgres, "RACKSTORE_PORT_2": str(free_port())}
    with Stack(image, file, ROOT / "deploy/postgres.yml", folder=tmp_path, **variables) as stack:
        stack.follow(DEPLOY, "rackstore compose")
        assert len(stack.client().status()["nodes"]) == 3
        stack.compose("down", "--volumes", "--timeout", "0")

        stack.follow(DEPLOY, "deploy/postgres.yml")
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


@pytest.fixture(scope="class")
def ports():
    """Of the coordinators, so that clients can also ask one that HAProxy would avoid."""
    return {number: free_port() for number in (1, 2, 3)}


@pytest.fixture(scope="class")
def ha(image, ha_image, ports, tmp_path_factory):
    file, direct = (tmp_path_factory.mktemp("ha") / name for name in ("ha.yml", "direct.yml"))
    run(*COMPOSE, "--ha", "--topology", HA_TOPOLOGY, "--code", HA_CODE, "-o", file, cwd=ROOT)
    forwarder = {
        "image": ha_image,
        "command": "haproxy -db -f /direct.cfg",
        "volumes": [f"{Path(__file__).with_name('direct.cfg')}:/direct.cfg:ro"],
        "ports": [f"127.0.0.1:{port}:{9000 + number}" for number, port in ports.items()],
        "networks": ["front"],
        "dns": ["127.0.0.1"],
        "dns_search": ["."],
    }
    direct.write_text(json.dumps({"services": {"direct": forwarder}}))
    with Stack(image, file, direct, RACKSTORE_HA_IMAGE=ha_image) as stack:
        stack.compose("up", "-d")
        yield stack


@pytest.fixture(scope="class")
def ha_client(ha):
    return ha.client("coordinator-1")


class TestNoSpecialRack:
    def test_a_rack_is_lost_with_its_coordinator_and_the_primary(self, ha, ha_client, ports):
        direct = [f"http://127.0.0.1:{port}" for port in ports.values()]
        token, seconds = ha.variables("coordinator-1")["RACKSTORE_TOKEN"], {}
        primary = wait_until_whole(ha, ha_client)
        assert [each["rack"] for each in ha_client.status()["coordinators"]] == ["r1", "r2", "r3"]
        for url in direct:
            with Client(url, token) as one:
                ha.wait_until_healthy(one)
        with Load(ha_client.endpoint, direct, token, HA_CODE) as load:
            # The primary moves on with each loss, and so comes to every rack in turn.
            while len(seconds) < ROUNDS:
                rack = f"r{primary}"
                untried = [fault for fault in FAULTS if (rack, fault) not in seconds]
                fault = min(untried or FAULTS, key=[fault for _, fault in seconds].count)
                load.wait_for_writes()
                with load.ledger.outage([primary - 1]), fault(ha, rack) as began:
                    seconds[rack, fault] = took = load.wait_for_writes() - began
                    load.ask_for_the_latest(primary - 1)
                print(f"{rack} {fault.__name__}: writes resumed after {took:.1f} s", flush=True)
                assert took < RESUME_SECONDS or not FULL
                deposed, primary = primary, wait_until_whole(ha, ha_client)
                assert primary != deposed
            assert load.findings() == []
        print(dict(counts := load.ledger.counts()))
        assert counts["put"] > 20
        assert counts["read"] > 20
        assert ha_client.scrub()["bad_chunks"] == 0

    @pytest.mark.skipif(not FULL, reason="RACKSTORE_FULL=1 runs it")
    def test_the_next_primary_is_lost_while_the_last_is_copied_from_it(self, ha, ha_client):
        bucket, first = Bucket(ha_client, "twice"), wait_until_whole(ha, ha_client)
        bucket.write("before")
        deposed, witness = f"postgres-{first}", f"postgres-{first % 3 + 1}"
        # Its coordinator goes on asking it, so its log goes where its successor's does not.
        with cut_off(ha, f"r{first}"):
            ha.wait_until(
                lambda: roles_of(ha, witness) == ["Leader", "Sync Standby"], "a successor"
            )
            ha.wait_for(ha_client, "a new primary", lambda s: s["catalog"]["primary"] != deposed)
            second = ha_client.status()["catalog"]["primary"]
        wait_until_it_is_rewritten(ha, deposed)
        with killed(ha, second.replace("postgres-", "r")):
            ha.wait_for(ha_client, "a third primary", lambda s: s["catalog"]["primary"] != second)
        wait_until_whole(ha, ha_client)
        bucket.write("after")
        bucket.check()

    def test_no_secret_is_in_a_log_or_a_containers_settings(self, ha, ha_client):
        passwords = "cat /etc/rackstore/patroni/* /etc/rackstore/database/password"
        secrets = run("docker", "exec", ha.container("postgres-1"), "sh", "-c", passwords).split()
        assert len(set(secrets)) == 4
        variables = ha.variables("coordinator-1")
        secrets += [variables["RACKSTORE_TOKEN"], variables["AWS_SECRET_ACCESS_KEY"]]
        seen = ha.compose("logs", "--no-color") + json.dumps(inspect(*ha.containers()))
        assert "database system is ready" in seen
        assert [secret for secret in secrets if secret in seen] == []

    def test_the_host_has_no_way_to_postgresql_patroni_or_etcd(self, ha):
        inner = inspect(ha.container("postgres-1"), ha.container("etcd-1"))
        assert [each["NetworkSettings"]["Ports"] for each in inner] == [{}, {}]
        for each in inspect(*ha.containers()):
            if each["HostConfig"]["PortBindings"]:
                assert list(each["NetworkSettings"]["Networks"]) == [f"{ha.project}_front"]
        routes = [line.split()[1] for line in Path("/proc/net/route").read_text().splitlines()]

        def is_routed(network):
            subnet = ip_network(inspect(network)[0]["IPAM"]["Config"][0]["Subnet"])
            return f"{int.from_bytes(subnet.network_address.packed, sys.byteorder):08X}" in routes

        if not is_routed(f"{ha.project}_front"):
            pytest.skip("Docker's networks are on another machine")
        assert not any(
            is_routed(name) for each in inner for name in each["NetworkSettings"]["Networks"]
        )


@pytest.mark.skipif(not FULL, reason="RACKSTORE_FULL=1 runs it")
def test_the_hosts_guides_files_make_a_replicated_database_and_a_proxy(ha_image, tmp_path):
    services = {}
    for site in ("east", "north", "west"):
        names = {"database": f"db.{site}.example.org", "store": f"s3.{site}.example.org"}
        for authority, name in names.items():
            (tmp_path / authority).mkdir(exist_ok=True)
            run(ROOT / "deploy/three-sites/make-certificate.sh", name, cwd=tmp_path / authority)
        services[site] = {
            "image": ha_image,
            "user": "root",
            "command": ["bash", "/sites/site.sh", site],
            "environment": {"PGPASSWORD": tmp_path.name},
            "volumes": [
                f"{ROOT}/deploy:/deploy:ro",
                f"{Path(__file__).parent}/sites:/sites:ro",
                f"{tmp_path}:/tls:ro",
            ],
            "dns": ["127.0.0.1"],
            "networks": {"sites": {"aliases": list(names.values())}},
        }
    file = tmp_path / "sites.yml"
    file.write_text(json.dumps({"services": services, "networks": {"sites": {"internal": True}}}))
    url = tomllib.loads((ROOT / "deploy/three-sites/coordinator.toml").read_text())["database"]
    url = url.replace("/etc/rackstore/database-ca.crt", "/tls/database/ca.crt")
    fetch = (
        "import ssl, sys, urllib.request as web\n"
        "trust = ssl.create_default_context(cafile=sys.argv[1])\n"
        "print(web.urlopen(sys.argv[2], context=trust).status)"
    )
    with Stack(ha_image, file) as stack:
        stack.compose("up", "-d")

        def status_of(authority, address):
            return stack.inside("east", "python3", "-c", fetch, f"/tls/{authority}/ca.crt", address)

        def roles():
            listed = stack.inside(
                "east", "patronictl", "-c", "/etc/patroni/rackstore", "list", "-fjson"
            )
            return sorted(each["Role"] for each in json.loads(listed or "[]"))

        stack.wait_until(lambda: roles() == ["Leader", "Replica", "Sync Standby"], "the standbys")
        query = "SELECT sync_state FROM pg_stat_replication ORDER BY 1"
        states = stack.inside(
            "west", "psql", "-Atc", query, f"{url}&target_session_attrs=read-write"
        )
        assert states.split() == ["async", "sync"]
        assert status_of("store", "https://s3.north.example.org/") == "200\n"
        for port in (2379, 8008):
            assert status_of("database", f"https://db.north.example.org:{port}/health") is None
