"""Every preset against the figures of its paper, by rank and on real bytes."""

import json
import random
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pytest

from rackcodes import (
    build_code,
    decode,
    dump_code,
    encode,
    load_code,
    plan_repair,
    preset_names,
    run_plan,
)
from rackcodes.explain import explain
from rackcodes.figures import figures, preset_figures


class Expected(NamedTuple):
    racks: int
    nodes_per_rack: int
    alpha: int
    data_symbols: int
    overhead: float
    racks_survived: int
    nodes_survived: int | None
    cross_rack_repair: float
    clusters: int = 1


PRESETS = {
    "clustered": Expected(4, 4, 3, 33, 1.455, 1, 4, 1),
    "clustered-msr": Expected(4, 3, 2, 12, 2, 2, 5, 1.5),
    "clustered-functional": Expected(4, 4, 3, 33, 1.455, 1, None, 1),
    "clustered-rlnc": Expected(3, 3, 8, 44, 1.636, 1, None, 1),
    "clustered-secure": Expected(4, 4, 3, 21, 2.286, 1, None, 1),
    "product": Expected(4, 4, 1, 9, 1.778, 1, 3, 0),
    "bfr-transpose": Expected(2, 4, 4, 12, 2.667, 1, 4, 1),
    "bfr-triangle": Expected(3, 5, 10, 42, 3.571, 1, 6, 1),
    "bfr-plane-msr": Expected(7, 2, 6, 42, 2, 1, 3, 2),
    "bfr-plane-mbr": Expected(7, 2, 12, 63, 2.667, 1, 3, 1),
    "bfr-dcbd-msr": Expected(4, 2, 18, 72, 2, 1, 3, 2),
    "bfr-dcbd-mbr": Expected(4, 2, 36, 108, 2.667, 1, 3, 1),
    "bfr-dcbd-sigma2": Expected(5, 3, 36, 180, 3, 2, None, 2),
    "bfr-resolvable-msr": Expected(4, 3, 6, 36, 2, 2, 2, 1.5),
    "bfr-resolvable-mbr": Expected(4, 3, 9, 54, 2, 1, 1, 1),
    "bfr-gabidulin": Expected(4, 3, 1, 6, 2, 1, 4, 0),
    "bfr-lrc-plane": Expected(14, 1, 3, 14, 3, 8, 8, 2, clusters=2),
    "bfr-lrc": Expected(9, 2, 1, 8, 2.25, 4, None, 2, clusters=3),
    "bfr-lrc-msr": Expected(9, 2, 4, 24, 3, 4, None, 2, clusters=3),
    "bfr-lrc-mbr": Expected(9, 2, 8, 36, 4, 4, None, 1, clusters=3),
    "layered-4-3-3": Expected(4, 1, 3, 8, 1.5, 1, 1, 2),
    "layered-9-8-8": Expected(9, 1, 4, 24, 1.5, 1, 1, 2),
    "layered-13-12-12": Expected(13, 1, 4, 39, 1.333, 1, 1, 3),
    "layered-5-3-3": Expected(5, 1, 12, 30, 2, 2, 2, 2),
    "layered-9-7-8": Expected(9, 1, 4, 23, 1.565, 2, 2, 2),
    "layered-7-4-5": Expected(7, 1, 20, 66, 2.121, 3, 3, 2),
    "fr-fano": Expected(7, 1, 3, 6, 3.5, 4, 4, 1),
    "lbfr-grid": Expected(9, 1, 2, 4, 4.5, 6, 6, 1),
    "lbfr-quadrangle": Expected(15, 1, 3, 13, 3.462, 6, 6, 1),
    "hfr-6": Expected(6, 1, 3, 4, 4.5, 4, 4, 1),
    "hfr-12": Expected(12, 1, 3, 6, 6, 9, 9, 1),
    "replica": Expected(3, 1, 1, 1, 3, 2, 2, 1),
    "rs": Expected(4, 4, 1, 12, 1.333, 1, 4, 3),
    "rs-plain": Expected(4, 4, 1, 12, 1.333, 1, 4, 9),
    "azure-lrc": Expected(16, 1, 1, 12, 1.333, 3, 3, 12),
    "clay": Expected(6, 1, 8, 32, 1.5, 2, 2, 2.5),
    "msr": Expected(6, 1, 2, 6, 2, 3, 3, 2),
    "mbr": Expected(6, 1, 4, 9, 2.667, 3, 3, 1),
}
MAX_PATTERNS = 100

every_preset = pytest.mark.parametrize("name", PRESETS)


def test_these_are_all_the_presets():
    assert sorted(preset_names()) == sorted(PRESETS)
    assert [each.name for each in preset_figures()] == preset_names()


@every_preset
def test_shape_and_figures(name):
    code, expected = build_code(name), PRESETS[name]
    assert [len(rack) for rack in code.racks] == [expected.nodes_per_rack] * expected.racks
    assert (len(code.clusters) or 1) == expected.clusters
    extension, remainder = divmod(code.alpha, expected.alpha)
    assert (remainder, code.data_symbols) == (0, extension * expected.data_symbols)

    measured = figures(code)
    assert measured.survival_exact
    assert round(measured.overhead, 3) <= expected.overhead
    assert measured.racks_survived >= expected.racks_survived
    assert measured.nodes_survived >= (expected.nodes_survived or expected.racks_survived)
    assert measured.cross_rack_repair <= expected.cross_rack_repair
    assert measured.cross_cluster_repair == 0
    assert measured in preset_figures(), "run: python -m rackcodes.figures"


@pytest.mark.parametrize(("name", "limit"), [("clustered", 2.5), ("rs", 3)])
def test_whole_rack_repair(name, limit):
    assert figures(build_code(name)).rack_repair <= limit


@every_preset
def test_stored_form_round_trips(name):
    code = build_code(name)
    loaded = load_code(dump_code(code))
    assert np.array_equal(loaded.generator, code.generator)
    for field in set(code.__dataclass_fields__) - {"generator", "plans", "rules"}:
        assert getattr(loaded, field) == getattr(code, field), field
    assert [p.cost(code.layout) for p in loaded.plans] == [p.cost(code.layout) for p in code.plans]
    assert dump_code(loaded) == dump_code(code)


def stored(name):
    """The code as a store would load it, some data of odd length, and its chunks."""
    code = load_code(dump_code(build_code(name)))
    data = random.Random(name).randbytes(code.data_symbols * 37 - 1)
    return code, data, dict(enumerate(encode(code, data)))


def without(chunks, lost):
    return {slot: chunk for slot, chunk in chunks.items() if slot not in lost}


@every_preset
def test_every_table_plan_rebuilds_real_chunks(name):
    code, _, chunks = stored(name)
    assert code.functional or all(code.plans_for(slot) for slot in range(code.slots))
    for plan in code.plans:
        rebuilt = run_plan(code, plan, {slot: chunks[slot] for slot in plan.helpers})
        assert rebuilt == {slot: chunks[slot] for slot in plan.targets}


@every_preset
def test_real_bytes_decode_after_the_promised_losses(name):
    code, data, chunks = stored(name)
    expected, chance = PRESETS[name], random.Random(name)
    nodes = [(slot,) for slot in range(code.slots)]
    for groups, count in [(code.racks, expected.racks_survived), (nodes, expected.nodes_survived)]:
        if comb(len(groups), count or 0) <= MAX_PATTERNS:
            losses = list(combinations(groups, count or 0))
        else:
            losses = [chance.sample(groups, count) for _ in range(MAX_PATTERNS)]
        for loss in losses:
            assert decode(code, without(chunks, set().union(*loss)), len(data)) == data


@every_preset
def test_racks_are_rebuilt_one_after_another(name):
    code, data, chunks = stored(name)
    for rack in code.racks:
        left = without(chunks, rack)
        plan = plan_repair(code, frozenset(rack), frozenset(left))
        chunks = left | run_plan(code, plan, left)
        code = plan.code_after or code
    assert decode(code, without(chunks, code.racks[0]), len(data)) == data


@every_preset
def test_explanation(name):
    code, shown = build_code(name), json.loads(json.dumps(explain(name).to_json()))
    assert bytes.fromhex("".join(shown["generator"])) == code.generator.tobytes()
    costs = [row["cost"]["cross_rack"] for row in shown["repair_table"][: code.slots]]
    assert max(costs) / code.alpha == shown["cross_rack_repair"]
