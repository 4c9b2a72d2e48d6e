"""Who gets an answer from the running services."""

import re

import httpx
import pytest

from rackstore import Client
from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from services.config.topology import Node, Topology
from services.config.topology_file import format_topology
from tests.support.command import run_here
from tests.support.processes import Service, reserved_port
from tests.support.stores import refusal

OPEN = {"/_api/health", "/_api/ready"}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("store"), "replica") as running:
        running.client.make_bucket("private")
        running.client.put("private", "key", b"the secret")
        yield running


@pytest.fixture(params=["none", "wrong", "empty", "the nodes'"])
def stranger(request, store):
    tokens = {
        "wrong": store.token[::-1],
        "the nodes'": StoreFolder(store.dir).secrets().node_secret,
    }
    headers = {"authorization": f"Bearer {tokens.get(request.param, '')}".strip()}
    headers = {} if request.param == "none" else headers
    with httpx.Client(
        base_url=store.endpoint, headers=headers, trust_env=False, timeout=60
    ) as http:
        yield http


def described_routes(http):
    paths = http.get("/_api/docs").json()["paths"]
    return [(method.upper(), path) for path, methods in paths.items() for method in methods]


def test_of_the_described_routes_only_liveness_and_readiness_are_open(store, stranger):
    routes = described_routes(stranger)
    assert {("GET", "/_api/metrics"), ("POST", "/_api/v1/faults")} < set(routes)
    for method, path in routes:
        response = stranger.request(method, re.sub(r"\{\w+\}", "r1", path), json={"target": "r1"})
        assert response.status_code == (200 if path in OPEN else 401), (method, path)
    assert store.client.status()["healthy"]


def test_the_object_api_is_closed(store, stranger):
    for method in ("GET", "HEAD", "PUT", "POST", "DELETE"):
        for path in ("/", "/private", "/private/key", "/private/key?uploads", "/absent/key"):
            response = stranger.request(method, path)
            assert response.status_code in (401, 403), (method, path)
    assert store.client.get("private", "key") == b"the secret"


def test_open_paths_lead_nowhere_else(store, stranger):
    for path in ("/_api/health/%2e%2e/v1/status", "/_api/docs/", "/_ui/%2e%2e/private/key", "/_x"):
        assert stranger.get(path).status_code in (400, 401, 403, 404), path
    page = stranger.get("/_ui/", follow_redirects=True).text
    assert store.token not in page
    assert "r1n1" not in page


def test_nodes_and_their_keeper_do_not_take_the_admin_token(store):
    node = store.client.topology()["nodes"][0]
    for headers in ({}, {"authorization": f"Bearer {store.token}"}):
        with httpx.Client(headers=headers, trust_env=False, timeout=60) as http:
            assert http.get(node["url"] + "/_api/health").status_code == 200
            for path in ("/_api/metrics", "/v1/chunks", "/v1/ping"):
                assert http.get(node["url"] + path).status_code == 403
            assert http.post(f"{node['keeper']}/v1/keeper/{node['id']}/kill").status_code == 403
    assert store.client.status()["healthy"]


def test_fault_routes_are_absent_unless_allowed(store, tmp_path):
    """Its nodes are ports on which nothing listens: it must not get as far as asking them."""
    secrets = store.dir / "secrets.toml"
    with reserved_port() as own, reserved_port() as a, reserved_port() as b:
        nodes = [
            Node(f"n{at}", f"r{at}", "c1", f"http://127.0.0.1:{holder.getsockname()[1]}")
            for at, holder in enumerate((a, b))
        ]
        (tmp_path / "topology.toml").write_text(format_topology(Topology(tuple(nodes))))
        port = own.getsockname()[1]
        arguments = ["coordinator", f"--dir={tmp_path / 'catalog'}", f"--port={port}"]
        arguments += [f"--topology={tmp_path / 'topology.toml'}", f"--secrets={secrets}"]
        with (
            Service([*arguments, "--code=replica:copies=2"], port, tmp_path / "log"),
            Client(f"http://127.0.0.1:{port}", store.token) as client,
        ):
            assert client.status()["allow_faults"] is False
            assert "faults" not in str(client.request("GET", "/_api/docs").json()["paths"].keys())
            for error in (refusal(client.fail, "r1"), refusal(client.restore, "r1")):
                assert error.status == 404
                assert "--allow-faults" in str(error)


def test_the_metrics_token_opens_metrics_and_nothing_else(store, capsys):
    assert run_here("metrics-token", "--dir", store.dir) == 0
    assert run_here("metrics-token", "--secrets", store.dir / "secrets.toml") == 0
    (token,) = set(capsys.readouterr().out.split())
    node = store.client.topology()["nodes"][0]["url"]
    with httpx.Client(
        base_url=store.endpoint,
        headers={"authorization": f"Bearer {token}"},
        trust_env=False,
        timeout=60,
    ) as http:
        assert "rackstore_catalog_up 1" in http.get("/_api/metrics").text
        assert http.get(f"{node}/_api/metrics").status_code == 200
        assert (
            http.get(f"{node}/v1/ping").status_code
            == http.get(f"{node}/v1/chunks").status_code
            == 403
        )
        assert http.get("/private/key").status_code in (401, 403)
        for method, path in described_routes(http):
            if path not in {*OPEN, "/_api/metrics"}:
                assert http.request(method, re.sub(r"\{\w+\}", "r1", path)).status_code == 401
