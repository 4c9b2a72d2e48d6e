"""What `rackstore codes CODE` is told about a code, and the example in the library's manual."""

import json
import re
from fractions import Fraction

import pytest

from rackcodes import build_code
from rackcodes.explain import describe_bound, describe_collector, describe_slots, explain
from rackcodes.family import Bound
from tests.support.paths import ROOT


def test_the_json_object_holds_the_figures_and_the_generator():
    shown = json.loads(json.dumps(explain("rs:n=9,k=6,racks=3").to_json()))
    expected = {
        "name": "rs:n=9,k=6,racks=3",
        "overhead": 1.5,
        "racks_survived": 1,
        "nodes_survived": 3,
        "cross_rack_repair": 2,
        "alpha": 1,
        "data_symbols": 6,
        "racks": [[0, 1, 2], [3, 4, 5], [6, 7, 8]],
    }
    assert {key: shown[key] for key in expected} == expected
    assert shown["generator"][1] == "000100000000"
    assert (
        bytes.fromhex("".join(shown["generator"])) == build_code(shown["name"]).generator.tobytes()
    )
    assert [row["cost"]["cross_rack"] for row in shown["repair_table"]] == [2] * 9
    assert [(bound["limit"], bound["achieved"]) for bound in shown["bounds"]] == [(6, 6)]


def test_the_layout_and_the_repair_table_read_as_words():
    explained = explain("rs")
    assert explained.shape == "4 racks of 4 nodes"
    assert [row.data_symbols for row in explained.layout] == [1] * 12 + [0] * 4
    steps = explained.repairs[0].steps
    assert "slot 4 reads 1, fetches 3 from slots 5-7, and sends 1" in steps
    assert steps[-1] == "slot 0 fetches 6 from slots 1-4, 8, 12 and stores 1"
    assert describe_slots([5, 0, 2, 1]) == "0-2, 5"


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("rs", "any 12 nodes"),
        ("replica", "any 1 node"),
        ("clustered", "any 3 whole racks"),
        ("clustered:over=clusters", "any 3 whole clusters"),
        ("bfr-gabidulin", "any 2 nodes of each of any 3 racks"),
        ("bfr-plane-msr", "any 1 node of each of the 7 racks"),
        ("bfr-resolvable:kappa=2,rho=1,n=6,k=2,d=2", "any 1 node of each sub-block of any 2 racks"),
    ],
)
def test_the_collector_reads_as_words(spec, words):
    assert describe_collector(build_code(spec)) == words


def test_the_json_object_holds_the_collector_and_the_read_groups():
    shown = json.loads(json.dumps(explain("hfr-12").to_json()))
    assert shown["read_groups"] == [[0, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11]]
    assert shown["collector"] == {
        "blocks": [[list(range(12))]],
        "take": 1,
        "nodes": 3,
        "description": "any 3 nodes",
        "stored_symbols": 9,
        "read_symbols": 6,
    }


def test_a_bound_says_how_far_the_code_is_from_it():
    assert describe_bound(explain("msr").bounds[0]) == "file size, cut-set: 6, on the bound"
    missed = Bound("traffic", Fraction(54), Fraction(72), conjectured=True)
    assert describe_bound(missed) == "traffic: 72 against a conjectured bound of 54 (+33.3%)"


def test_the_example_in_the_manual_prints_what_it_says(capsys):
    page = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    program, output = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", page, re.S).groups()
    exec(program, {})
    assert capsys.readouterr().out == output
