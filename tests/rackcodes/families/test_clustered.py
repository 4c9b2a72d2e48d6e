"""Exact-repair clustered codes and the product code, against the claims of their paper."""

import random
from itertools import combinations

import numpy as np
import pytest

from rackcodes.analysis.survival import clusters_survived, nodes_survived, racks_survived
from rackcodes.codec.coding import decode, encode, run_plan
from rackcodes.errors import CodeError, Unrecoverable
from rackcodes.gf.linalg import rank
from rackcodes.layout.shape import lay_out, smallest_shape
from rackcodes.registry import bounds_of, build_code, families
from rackcodes.repair.assemble import yields
from rackcodes.repair.planner import plan_repair
from tests.rackcodes.support import stored

DATA = random.Random(1).randbytes(2000)

# (n, k, d, m, ℓ, point), then α and the file size, worked out from (1).
SYSTEMS = [
    ((4, 3, 3, 4, 3, "mbr"), 3, 33),
    ((4, 2, 3, 3, 2, "msr"), 2, 12),
    ((5, 3, 3, 4, 2, "mbr"), 3, 30),
    ((5, 4, 4, 3, 1, "mbr"), 4, 36),
    ((6, 3, 4, 3, 1, "msr"), 2, 18),
    ((5, 3, 2, 3, 1, "mbr"), 2, 12),
    ((5, 4, 3, 3, 2, "msr"), 1, 11),
    ((4, 2, 3, 2, 0, "mbr"), 3, 10),
    ((4, 2, 3, 2, 0, "msr"), 2, 8),
    ((4, 2, 3, 1, 0, "mbr"), 3, 5),
    ((3, 3, 2, 2, 1, "mbr"), 2, 9),
    ((6, 4, 5, 4, 3, "msr"), 8, 128),  # On a Clay code, with β = 4.
]


def spec_of(parameters):
    return "clustered:n={},k={},d={},m={},l={},point={}".format(*parameters)


def others(count, own):
    return [other for other in range(count) if other != own]


def repair(code, lost):
    return plan_repair(code, frozenset(lost), frozenset(range(code.slots)) - set(lost))


def node_plan(code, lost, mates, racks):
    """The store's plan when only these mates, numbered within the rack, and these racks are up."""
    home = code.racks[code.layout[lost].rack]
    up = [*(home[mate] for mate in mates), *(slot for rack in racks for slot in code.racks[rack])]
    return plan_repair(code, frozenset([lost]), frozenset(up))


def rebuilds(code, plan, chunks):
    given = {slot: chunks[slot] for slot in plan.helpers}
    return run_plan(code, plan, given) == {slot: chunks[slot] for slot in plan.targets}


def test_the_default_code_decodes_after_every_loss_of_four_nodes():
    code = build_code("clustered")
    chunks = encode(code, DATA)
    kept_sets = list(combinations(range(16), 12))
    assert len(kept_sets) == 1820
    for kept in kept_sets:
        assert decode(code, {slot: chunks[slot] for slot in kept}, len(DATA)) == DATA
    with pytest.raises(Unrecoverable):
        decode(code, {slot: chunks[slot] for slot in range(5, 16)}, len(DATA))


def test_the_default_code_is_systematic_and_sparse():
    weights = np.count_nonzero(build_code("clustered").generator, axis=1)
    assert np.count_nonzero(weights == 1) == 33
    # Surviving four nodes takes at least four per data symbol; a dense generator has fifteen.
    assert weights[weights > 1].sum() < 5 * 33


@pytest.mark.parametrize("slot", range(16))
def test_a_default_node_is_rebuilt_from_one_symbol_of_each_remote_node(slot):
    code = build_code("clustered")
    plan = repair(code, [slot])
    assert plan.cost(code.layout).cross_rack == 3
    assert sorted(step.slot for step in plan.steps) == list(range(16))
    assert [len(step.reads) for step in plan.steps if step.slot // 4 != slot // 4] == [1] * 12


@pytest.mark.parametrize("rack", range(4))
def test_a_default_rack_is_rebuilt_from_one_shared_download(rack):
    code = build_code("clustered")
    plan = repair(code, code.racks[rack])
    assert plan.cost(code.layout).cross_rack <= 2.5 * 12
    assert rebuilds(code, plan, encode(code, DATA))


@pytest.mark.parametrize(
    ("name", "overhead", "racks", "nodes", "traffic"),
    [
        ("clustered", 1.455, 1, 4, 1),
        ("clustered-msr", 2, 2, 5, 1.5),
        ("clustered-functional", 1.455, 1, 4, 1),
        ("clustered-rlnc", 1.636, 1, 3, 1),
        ("clustered-secure", 2.286, 1, 4, 1),
        ("product", 1.778, 1, 3, 0),
    ],
)
def test_presets_have_their_figures_and_sit_on_their_bound(name, overhead, racks, nodes, traffic):
    code = build_code(name)
    assert round(code.overhead, 3) == overhead
    assert (racks_survived(code), nodes_survived(code)) == ((racks, True), (nodes, True))
    costs = {repair(code, [slot]).cost(code.layout).cross_rack for slot in range(code.slots)}
    assert costs == {traffic * code.alpha}
    size, *lower_bounds = bounds_of(name)
    assert size.limit == size.achieved == code.data_symbols
    assert all(bound.achieved >= bound.limit for bound in lower_bounds)


@pytest.mark.parametrize(("parameters", "alpha", "size"), SYSTEMS, ids=str)
def test_any_k_racks_decode_a_file_of_the_optimal_size(parameters, alpha, size):
    code = build_code(spec_of(parameters))
    assert (code.alpha, code.data_symbols) == (alpha, size)
    chunks = encode(code, DATA)
    for racks in combinations(code.racks, parameters[1]):
        kept = {slot: chunks[slot] for rack in racks for slot in rack}
        assert decode(code, kept, len(DATA)) == DATA
    assert all(rebuilds(code, plan, chunks) for plan in code.plans)


@pytest.mark.parametrize("parameters", [system[0] for system in SYSTEMS], ids=str)
@pytest.mark.long
def test_any_l_local_nodes_and_any_d_racks_repair(parameters):
    n, k, d, m, local, point = parameters
    code = stored(spec_of(parameters))
    beta = code.alpha // (d if point == "mbr" else max(d - k + 1, 1))
    chunks = encode(code, DATA)
    for lost in range(n * m):
        rack, node = divmod(lost, m)
        for mates in combinations(others(m, node), local):
            for racks in combinations(others(n, rack), d):
                plan = node_plan(code, lost, mates, racks)
                assert {slot % m for slot in plan.helpers if slot // m == rack} == set(mates)
                assert {slot // m for slot in plan.helpers} - {rack} == set(racks)
                assert plan.cost(code.layout).cross_rack == d * beta
                assert rebuilds(code, plan, chunks)


def test_a_high_rate_msr_code_sits_on_its_bounds():
    size, *least = bounds_of("clustered:n=6,k=4,d=5,m=4,l=3,point=msr")
    assert size.limit == size.achieved == 128
    assert [(bound.limit, bound.achieved) for bound in least] == [(0, 8)]


@pytest.mark.long
def test_twelve_racks_of_eight_build_and_repair_at_the_bound():
    code = stored("clustered:n=12,k=8,d=11,m=8,l=7")
    assert (code.alpha, code.data_symbols) == (11, 7 * 8 * 11 + 60)
    assert rank(code.rows(range(32, 96))) == code.data_symbols
    assert repair(code, [50]).cost(code.layout).cross_rack == 11


def test_a_code_over_clusters_saves_traffic_between_clusters():
    code = build_code("clustered:over=clusters")
    assert smallest_shape(code) == [[1, 1, 1, 1]] * 4
    assert clusters_survived(code).count == 1
    assert repair(code, [6]).cost(code.layout).cross_cluster == 3


def test_the_product_code_repairs_from_any_l_nodes_of_the_rack():
    code = build_code("product:n=3,k=2,m=5,l=3")
    chunks = encode(code, DATA)
    assert (code.data_symbols, racks_survived(code).count) == (6, 1)
    for lost in range(15):
        for mates in combinations(others(5, lost % 5), 3):
            plan = node_plan(code, lost, mates, ())
            assert plan.cost(code.layout).cross_rack == 0
            assert rebuilds(code, plan, chunks)


def reveals_data(code, rows):
    return rank(rows) != rank(rows[:, code.data_symbols :])


@pytest.mark.parametrize(
    ("n", "k", "d", "m", "local", "e", "size"),
    [(4, 3, 3, 4, 3, 1, 21), (5, 3, 3, 3, 1, 2, 5), (5, 4, 2, 2, 1, 3, 2), (5, 3, 4, 2, 0, 1, 10)],
)
def test_any_e_racks_and_their_repair_traffic_reveal_nothing(n, k, d, m, local, e, size):
    code = build_code(f"clustered-secure:n={n},k={k},d={d},m={m},l={local},e={e}")
    assert code.data_symbols == size
    assert racks_survived(code).count == n - k
    seen = [[code.rows(rack)] for rack in code.racks]
    for lost in range(n * m):
        for mates in combinations(others(m, lost % m), local):
            for racks in combinations(others(n, lost // m), d):
                for step in node_plan(code, lost, mates, racks).steps:
                    for source in step.inputs:
                        seen[step.slot // m].append(yields(code.generator, code.alpha, source))
    heard = [np.vstack(rows) for rows in seen]
    assert not any(reveals_data(code, np.vstack(racks)) for racks in combinations(heard, e))
    assert all(reveals_data(code, np.vstack(racks)) for racks in combinations(heard, e + 1))


def test_keys_are_fresh_for_each_segment():
    code = build_code("clustered-secure")
    first, second = encode(code, DATA), encode(code, DATA)
    assert all(one != other for one, other in zip(first, second, strict=True))
    assert decode(code, dict(enumerate(second[4:], 4)), len(DATA)) == DATA
    assert all(rebuilds(code, plan, first) for plan in code.plans)


@pytest.mark.parametrize("topology", [[[4] * 4], [[2] * 7], [[2] * 3] * 3], ids=str)
@pytest.mark.parametrize(
    "name", ["clustered", "clustered-secure", "clustered-functional", "clustered-rlnc", "product"]
)
@pytest.mark.long
def test_candidates_build_and_fit_their_topology(name, topology):
    shape = len(topology), sum(map(len, topology)), topology[0][0]
    for settings in families()[name].candidates(*shape):
        assert racks_survived(lay_out(build_code(f"{name}:{settings}"), topology)).count >= 1


@pytest.mark.parametrize(
    ("spec", "condition"),
    [
        ("clustered:k=5", "k ≤ n"),
        ("clustered:d=4", "d < n"),
        ("clustered:d=0", "family product"),
        ("clustered:l=4", "l < m"),
        ("clustered:n=14,k=10,d=13,point=msr", "α = 4\\^4"),
        ("clustered:n=60000", "limit is 128"),
        ("clustered:n=30,d=29", "limit is 2048"),
        ("clustered-secure:e=3", "e < k"),
        ("clustered-secure:l=0,d=1", "e < d"),
        ("clustered-functional:alpha=4", "from 1 to 3"),
        ("clustered-rlnc:beta=0", "beta ≥ 1"),
        ("clustered-rlnc:gamma=9", "0 to α=8"),
        ("clustered-rlnc:helper_nodes=4", "1 to m=3"),
        ("clustered-rlnc:helper_gamma=0", "1 to α=8"),
        ("clustered-rlnc:n=20,k=10,beta=1", "sets of slots to check"),
        ("product:l=4", "l < m"),
    ],
)
def test_impossible_parameters_name_the_condition(spec, condition):
    with pytest.raises(CodeError, match=condition):
        build_code(spec)
