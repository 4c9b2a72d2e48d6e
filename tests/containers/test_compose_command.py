"""What `rackstore compose` writes. No Docker engine is needed."""

import json
import re
import subprocess
import sys
import tomllib

import pytest
import yaml

from rackstore.cli.deploy.compose import compose
from rackstore.compose import MAX_NODES, Deployment, compose_file
from services.config.topology import Node, Topology
from services.config.topology_file import load_topology, parse_topology, without_urls
from services.errors import SetupError
from tests.containers.stack import compose_command, run
from tests.support.paths import ROOT

SHIPPED = {
    "docker-compose.yml": None,
    "deploy/plane/docker-compose.yml": "bfr-plane-msr",
    "deploy/clusters/docker-compose.yml": "bfr-lrc",
}


def written(topology, **choices):
    return compose_file(Deployment(topology=topology, code="replica", **choices))


def racks_of(*ids):
    return Topology(tuple(Node(name, f"rack{at}", "c1") for at, name in enumerate(ids)))


@pytest.mark.parametrize(("file", "code"), SHIPPED.items())
def test_shipped_files_are_current(file, code, tmp_path):
    output = tmp_path / file
    output.parent.mkdir(parents=True, exist_ok=True)
    compose(code=code, output=output, source=tmp_path)
    again = f"run `rackstore compose --code {code or 'clustered'} --output {file}`"
    assert (ROOT / file).read_text() == output.read_text(), again


def test_the_shipped_ha_file_is_current_and_compose_reads_it(tmp_path):
    file = "deploy/ha/docker-compose.yml"
    (tmp_path / file).parent.mkdir(parents=True)
    compose(ha=True, output=tmp_path / file, source=tmp_path)
    again = f"run `rackstore compose --ha --output {file}`"
    assert (ROOT / file).read_text() == (tmp_path / file).read_text(), again
    services = yaml.safe_load(run(*compose_command(), "--file", ROOT / file, "config"))["services"]
    assert services["setup"]["build"]["context"] == str(ROOT)
    assert services["passwords"]["build"]["context"] == str(ROOT / "deploy/ha")
    assert [name for name, service in services.items() if "ports" in service] == ["haproxy"]


@pytest.mark.parametrize(("shape", "clusters"), [("4x4", 1), ("2x2x1", 2), ("3x3x2", 3)])
def test_ha_takes_three_racks_in_as_many_clusters_as_there_are(shape, clusters):
    services = yaml.safe_load(written(load_topology(shape), ha=True))["services"]
    places = set()
    for number in (1, 2, 3):
        parts = [services[f"{role}-{number}"] for role in ("coordinator", "postgres", "etcd")]
        (place,) = {
            (p["labels"]["rackstore.cluster"], p["labels"]["rackstore.rack"]) for p in parts
        }
        assert parts[0]["command"][-2:] == ["--rack", place[1]]
        places.add(place)
    assert (len(places), len({cluster for cluster, _ in places})) == (3, clusters)


@pytest.mark.parametrize("file", SHIPPED)
def test_compose_reads_each_with_the_postgresql_override(file):
    files = ("--file", ROOT / file, "--file", ROOT / "deploy/postgres.yml")
    services = yaml.safe_load(run(*compose_command(), *files, "config"))["services"]
    assert services["setup"]["build"]["context"] == str(ROOT)
    assert "RACKSTORE_DATABASE" in services["coordinator"]["environment"]


def test_the_guide_has_a_command_for_every_shipped_file():
    """Compose reads each of them in the tests above."""
    commands = re.findall(
        r"\| `docker compose (-f .*) up -d` \|", (ROOT / "docs/deploy.md").read_text()
    )
    shipped = [*ROOT.glob("deploy/*.yml"), *ROOT.glob("deploy/*/docker-compose.yml")]
    named = {ROOT / word for command in commands for word in command.split() if word != "-f"}
    assert named == {*shipped, ROOT / "docker-compose.yml"}


def test_ids_that_yaml_would_read_as_something_else_stay_text():
    topology = Topology((Node("no", "null", "on", weight=2.5), Node("true", "off", "on")))
    document = yaml.safe_load(written(topology))
    node = document["services"]["no"]
    assert node["environment"] == {"RACKSTORE_ID": "no"}
    assert node["labels"] == {"rackstore.rack": "null", "rackstore.cluster": "on"}
    assert {"no", "true"} < set(document["volumes"])
    sent = parse_topology(document["services"]["setup"]["environment"]["TOPOLOGY"])
    assert without_urls(sent) == topology
    assert (sent.nodes[0].url, sent.nodes[0].keeper) == ("http://no:9100", "http://no:9101")


def test_a_path_stays_text_to_compose(tmp_path):
    source = tmp_path / 'a: "$HOME" #{b} 😀'
    source.mkdir()
    compose("3x1", "replica", output=tmp_path / "file.yml", source=source)
    printed = run(*compose_command(), "--file", tmp_path / "file.yml", "config")
    context = yaml.safe_load(printed)["services"]["setup"]["build"]["context"]
    assert context.replace("$$", "$") == str(source)


def test_without_faults_nothing_can_break_a_node():
    text = written(load_topology("3x1"), allow_faults=False)
    assert "faults" not in text
    assert "keeper" not in text
    assert "grace" not in tomllib.loads(
        yaml.safe_load(text)["services"]["setup"]["environment"]["SETTINGS"]
    )


def test_a_given_image_is_not_built():
    assert "build:" not in written(load_topology("3x1"), image="store:1", ha=True)
    services = yaml.safe_load(written(load_topology("3x1"), image="store:1"))["services"]
    assert {service["image"] for service in services.values()} == {"store:1"}
    assert not any("build" in service for service in services.values())


def test_the_largest_topology_fits_in_an_environment_variable():
    names = [f"n{at:061}" for at in range(MAX_NODES)]
    topology = Topology(
        tuple(Node(name + "n", name + "r", name + "c", weight=1 / 3) for name in names)
    )
    setup = yaml.safe_load(written(topology))["services"]["setup"]
    assert len("TOPOLOGY=" + setup["environment"]["TOPOLOGY"]) < 128 * 1024


@pytest.mark.parametrize(
    ("topology", "choices", "cause"),
    [
        (racks_of("a", "setup"), {}, "another use for setup"),
        (racks_of("x-ray"), {}, "another use for x-ray"),
        (racks_of("a", "b"), {"ha": True}, "needs 3 racks"),
        (racks_of("a", "b", "etcd-2"), {"ha": True}, "another use for etcd-2"),
        (load_topology("257x1"), {}, "at most 256"),
        (racks_of("a"), {"source": "./a\nb"}, "cannot go in a compose file"),
    ],
)
def test_what_cannot_be_written_is_refused(topology, choices, cause):
    with pytest.raises(SetupError, match=cause):
        written(topology, **choices)


def test_the_command_prints_json_and_a_refusal_changes_nothing(tmp_path):
    command = [sys.executable, "-m", "rackstore", "compose", "--topology", "3x2"]
    document = json.loads(run(*command, "--code", "replica", "--port", "9500", "--json", cwd=ROOT))
    assert len(document["nodes"]) == 6
    ports = yaml.safe_load(document["text"])["services"]["coordinator"]["ports"]
    assert ports == ["127.0.0.1:${RACKSTORE_PORT:-9500}:9000"]

    output = tmp_path / "file.yml"
    output.write_text("mine")
    refused = subprocess.run([*command, "-o", output], capture_output=True, text=True, cwd=ROOT)
    assert refused.returncode == 1
    assert "clustered needs 4 racks of 4 nodes" in refused.stderr
    assert output.read_text() == "mine"
