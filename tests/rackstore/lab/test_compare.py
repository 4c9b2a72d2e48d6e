"""`compare` on real stores against `plan`, and what it prints."""

import csv
import io

import pytest

from rackstore.lab.comparison import Comparison, Figure, Measured

UNEVEN_SLOTS = "azure-lrc:k=4,groups=2,parities=1"


@pytest.mark.long
def test_measurements_agree_with_the_plan_within_three_percent(rackstore):
    (planned,) = rackstore.json("plan", "--topology", "4x2", "--code", UNEVEN_SLOTS)["codes"]
    (compared,) = rackstore.json("compare", UNEVEN_SLOTS, "--topology", "4x2")["codes"]
    assert planned["node_repair"]["cross_rack"] % 1, "the slots should differ in cost"
    reads = {"degraded_read_bytes": 1, "collection_bytes": 1}
    expected = {"overhead": planned["overhead"], **reads} | {
        f"{unit}_{key}": planned[f"{unit}_repair"][key]
        for unit in ("node", "rack")
        for key in ("cross_rack", "disk_reads")
    }
    for key, predicted in expected.items():
        assert compared["figures"][key]["predicted"] == predicted
        assert compared["figures"][key]["measured"] == pytest.approx(predicted, rel=0.03), key


def test_in_csv_text_stays_text_and_numbers_stay_numbers():
    figures = {"overhead": Figure(2, 1.5), "node_seconds": Figure(None, 0.25)}
    codes = [Measured('=cmd("a,b")', "@4x4", figures), Measured("rs:n=3,k=2", "3x1", figures)]
    text = Comparison(1, 10, codes).to_csv()
    rows = list(csv.reader(io.StringIO(text), quoting=csv.QUOTE_NONNUMERIC))
    assert rows[1] == ['\'=cmd("a,b")', "'@4x4", "overhead", 2, 1.5, -0.25]
    assert rows[4] == ["rs:n=3,k=2", "3x1", "node_seconds", "", 0.25, ""]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("replica nonesuch", "no code or family"),
        ("replica rs --topology 3x1", "needs 16 nodes"),
        ("replica --file absent", "No such file"),
        ("replica --file .", "is not a file"),
        ("replica --csv --json", "not both"),
    ],
)
def test_bad_input_is_refused_before_any_store_starts(rackstore, arguments, cause):
    assert cause in rackstore.refusal("compare", *arguments.split())
