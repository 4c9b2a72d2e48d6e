"""Whatever a program could use of the release is still there, and is used the same way.

The files in tests/fixtures/surface-v1 were recorded from release 0.1.0, and never change. To pin
a later release as well, run this file on it with RACKSTORE_RECORD_SURFACE set to the absolute
path of a new folder, tests/fixtures/surface-vN.
"""

import os
from pathlib import Path

import pytest

from rackstore.local.store import LocalStore
from tests.support.paths import FIXTURES
from tests.support.stores import BY_HAND
from tests.surface import outputs, routes, s3, signatures
from tests.surface.facts import Facts

CORRECTED = {
    # It gave the chance of loss in a store other than the user's. The flag works as it did.
    "rackstore plan --nodes: default 10000",
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    with LocalStore(folder, "replica", "4x1", tuning=BY_HAND) as running:
        yield running


def check(survey, *arguments):
    facts, name = Facts(), f"{survey.__name__}.txt"
    survey(facts, *arguments)
    if recorded := os.environ.get("RACKSTORE_RECORD_SURFACE"):
        Path(recorded).mkdir(exist_ok=True)
        with Path(recorded, name).open("x") as file:
            print(*facts.lines(), sep="\n", file=file)
    releases = sorted(FIXTURES.glob(f"surface-v*/{name}"))
    assert releases
    for path in releases:
        broken = sorted(set(Facts(path.read_text()).broken_in(facts)) - CORRECTED)
        assert not broken, f"{path} no longer holds:\n" + "\n".join(broken)


def test_exports_and_their_arguments():
    check(signatures.libraries)


def test_commands_and_their_flags():
    check(signatures.commands)


def test_admin_and_node_routes_and_metrics(store):
    check(routes.routes, store)


def test_s3_operations(store):
    check(s3.s3, store)


def test_json_outputs(store, tmp_path):
    check(outputs.outputs, store, tmp_path)


@pytest.mark.long
def test_json_outputs_of_the_lab(tmp_path):
    check(outputs.lab_outputs, tmp_path)


@pytest.mark.long
def test_json_outputs_of_up_recover_and_migrate(tmp_path):
    check(outputs.catalog_outputs, tmp_path)
