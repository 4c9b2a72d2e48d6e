"""`repair=plain` keeps the papers' repair by transfer on racks of several nodes."""

from collections import Counter
from itertools import combinations

import pytest

from rackcodes import build_code, dump_code, lay_out, load_code, plan_repair
from tests.support.paths import ROOT

ON_RACKS = [
    ("layered-9-7-8", [3] * 3, 1),
    ("layered-7-4-5", [2] * 4, 8),
    ("fr-fano", [2] * 4, 1),
    ("lbfr-quadrangle", [4] * 4, 1),
    ("hfr-12", [3] * 4, 1),
]


def laid_out(name, repair, racks):
    return load_code(dump_code(lay_out(build_code(f"{name}:repair={repair}"), [racks])))


def repair(code, lost, down=(), layout=None):
    return plan_repair(code, frozenset(lost), frozenset(range(code.slots)) - set(down), layout)


def helpers_compute(plan):
    return any(step.matrix is not None for step in plan.steps if step.slot not in plan.targets)


def symbols_sent(plan):
    sent = Counter()
    for step in plan.steps:
        for source in step.inputs:
            if source.slot != step.slot:
                sent[source.slot] += source.width
    return sent


@pytest.mark.parametrize(("name", "racks", "beta"), ON_RACKS)
def test_each_helper_sends_beta_stored_symbols_wherever_the_slots_lie(name, racks, beta):
    code = laid_out(name, "plain", racks)
    assert len(code.racks) < code.slots
    crowded = tuple(place._replace(rack=place.rack // 2) for place in code.layout)
    for lost in range(code.slots):
        for layout in code.layout, crowded:
            plan = repair(code, [lost], layout=layout)
            assert not helpers_compute(plan)
            assert set(symbols_sent(plan).values()) == {beta}


@pytest.mark.parametrize(("name", "racks", "beta"), ON_RACKS)
def test_no_helper_computes_with_another_down_or_for_a_whole_rack(name, racks, beta):
    code = laid_out(name, "plain", racks)
    plans = [repair(code, [0], [down]) for down in range(1, code.slots)]
    if name != "layered-9-7-8":  # It does not survive a rack of three.
        plans += [repair(code, rack) for rack in code.racks]
    assert not any(map(helpers_compute, plans))


def test_no_lbfr_node_sends_two_symbols_for_any_two_losses():
    code = laid_out("lbfr-quadrangle", "plain", [4] * 4)
    for lost in combinations(range(code.slots), 2):
        assert set(symbols_sent(repair(code, lost)).values()) == {1}


@pytest.mark.parametrize(("name", "racks", "beta"), ON_RACKS)
def test_the_manual_says_what_each_kind_of_repair_costs(name, racks, beta):
    cells = []
    for kind in "summed", "plain":
        code = laid_out(name, kind, racks)
        costs = [repair(code, [slot]).cost(code.layout) for slot in range(code.slots)]
        for symbols in [cost.cross_rack for cost in costs], [cost.disk_reads for cost in costs]:
            cells.append(f"{sum(symbols) / (code.slots * code.alpha):.2f}")
    row = f"| `{name}` | {len(racks)}×{racks[0]} | {' | '.join(cells)} |"
    assert row in (ROOT / "docs" / "codes.md").read_text(encoding="utf-8").splitlines()
