"""Layered codes against their paper."""

import random
from fractions import Fraction as F
from functools import reduce
from itertools import combinations
from math import isqrt

import numpy as np
import pytest

from rackcodes.bounds import layered as bounds
from rackcodes.codec.coding import decode, encode, run_plan
from rackcodes.errors import CodeError
from rackcodes.families.layered import FAMILY, arrange
from rackcodes.gf.field import MUL
from rackcodes.gf.linalg import rank
from rackcodes.registry import bounds_of, build_code
from rackcodes.repair.assemble import yields
from rackcodes.repair.by_rule import plan_by_rule
from rackcodes.repair.planner import plan_repair
from tests.rackcodes.support import stored

# The code, its (n, k, d, r), the rest of its parameters, and the paper's (α, β, M).
PRESETS = [
    ("layered-4-3-3", (4, 3, 3, 3), {}, (3, 2, 8)),
    ("layered-9-8-8", (9, 8, 8, 3), {}, (4, 1, 24)),
    ("layered-13-12-12", (13, 12, 12, 4), {}, (4, 1, 39)),
    ("layered-5-3-3", (5, 3, 3, 4), {}, (12, 8, 30)),
    ("layered-9-7-8", (9, 7, 8, 3), {}, (4, 1, 23)),
    ("layered-7-4-5", (7, 4, 5, 4), {}, (20, 8, 66)),
]
OTHERS = [
    ("layered", (9, 8, 8, 3), {"design": "dcbd"}, (28, 7, 168)),  # Section III-B.
    ("layered", (8, 7, 7, 7), {}, (7, 6, 48)),
    ("layered", (13, 11, 12, 4), {}, (4, 1, 38)),  # (25)
    ("layered", (11, 10, 10, 5), {"design": "bibd"}, (5, 2, 44)),  # (12) with λ = 2.
    ("layered", (11, 9, 10, 5), {"design": "bibd"}, (5, 2, 42)),  # (27)
    ("layered", (9, 6, 8, 3), {"design": "steiner"}, (4, 1, 21)),  # Three pairs lost: 24 − 3.
    ("layered", (13, 9, 12, 4), {"design": "steiner"}, (4, 1, 33)),  # Most draws fall short.
    ("layered", (6, 3, 5, 2), {}, (5, 1, 12)),  # Repair-by-transfer MBR: kd − C(k, 2).
    ("layered", (6, 3, 3, 5), {}, (15, 10, 36)),  # (13) with ν = 3.
    ("layered", (6, 1, 5, 3), {}, (10, 4, 10)),
    ("layered", (9, 7, 8, 4), {}, (56, 21, 357)),  # Fig. 1.
    ("layered", (4, 2, 3, 3), {"design": "1.2.3/2.3.4/1.3.4/1.2.4"}, (3, 2, 6)),
]
every_code = pytest.mark.parametrize(("name", "shape", "more", "figures"), PRESETS + OTHERS)


def built(name, shape, more):
    settings = dict(zip("nkdr", shape, strict=True)) | more
    text = ",".join(f"{key}={value}" for key, value in settings.items())
    return build_code(f"layered:{text}" if name == "layered" else name)


def beats_space_sharing(k, d, point):
    """Whether a point lies strictly below (6), the line that mixes of MSR and MBR codes reach."""
    return k * point.storage + k * (d - k + 1) * point.bandwidth < 2


def repair(code, lost, helpers):
    return plan_repair(code, frozenset([lost]), frozenset(helpers))


def point_of(spec, beta):
    code = build_code(spec)
    return bounds.Point(F(code.alpha, code.data_symbols), F(beta, code.data_symbols))


@every_code
def test_any_k_nodes_decode_a_file_of_the_papers_size(name, shape, more, figures):
    code, (n, k, _, _), (alpha, _, size) = built(name, shape, more), shape, figures
    assert (code.slots, code.alpha, code.data_symbols, code.loose) == (n, alpha, size, True)
    assert {rank(code.rows(slots)) for slots in combinations(range(n), k)} == {size}
    plain = code.generator[code.generator.sum(axis=1) == 1]
    assert set(plain.argmax(axis=1)) == set(range(size)), "the code is systematic"


@every_code
def test_any_d_helpers_each_send_beta_stored_symbols_unchanged(name, shape, more, figures):
    code, (n, _, d, _) = stored(built(name, shape, more).name), shape
    for lost in range(n):
        sets = combinations(set(range(n)) - {lost}, d)
        assert code.plans_for(lost)
        for plan in (*code.plans_for(lost), *(repair(code, lost, helpers) for helpers in sets)):
            (root,) = plan.roots
            assert len(plan.helpers) == len(root.inputs) == d
            for step in root.inputs:
                assert (step.matrix, step.inputs, len(step.reads)) == (None, (), figures[1])
            assert np.array_equal(yields(code.generator, code.alpha, root), code.rows([lost]))


def test_a_plan_takes_d_helpers_and_no_rule_covers_fewer():
    code = stored("layered-7-4-5")
    assert repair(code, 2, [0, 1, 3, 5, 6]).helpers == {0, 1, 3, 5, 6}
    assert len(repair(code, 2, range(7)).helpers) == 5
    assert plan_by_rule(code, 2, frozenset([0, 1, 3, 5]), code.layout) is None


@pytest.mark.long
def test_fourteen_nodes_of_which_ten_decode():
    code, rng = stored("layered:n=14,k=10,d=13,r=3"), random.Random(1)
    assert round(code.overhead, 3) == round(14 * 78 / 660, 3)
    assert {rank(code.rows(rng.sample(range(14), 10))) for _ in range(5)} == {code.data_symbols}
    assert repair(code, 3, range(14)).cost(code.layout).cross_rack == 2 * code.alpha


@pytest.mark.parametrize(
    ("spec", "k"),
    [(name, shape[1]) for name, shape, _, _ in PRESETS]
    + [("layered:n=4,k=2,d=3,r=3,outer=gabidulin", 2)],
)
def test_real_bytes_are_read_and_repaired(spec, k):
    code, rng = build_code(spec), random.Random(spec)
    data = rng.randbytes(5003)
    chunks = dict(enumerate(encode(code, data)))
    kept = rng.sample(range(code.slots), k)
    assert decode(code, {slot: chunks[slot] for slot in kept}, len(data)) == data
    for plan in code.plans:
        rebuilt = run_plan(code, plan, {slot: chunks[slot] for slot in plan.helpers})
        assert rebuilt == {slot: chunks[slot] for slot in plan.targets}


@pytest.mark.parametrize(
    ("spec", "k", "alpha", "size"),
    [
        ("layered:n=4,k=2,d=3,r=3,outer=gabidulin", 2, 3 * 8, 6 * 8),  # Over GF(256^8).
        ("layered:n=21,k=17,d=20,r=5,design=steiner", 17, 5 * 2, 78 * 2),  # 5,985 sets: GF(256²).
    ],
)
@pytest.mark.long
def test_an_extension_field_multiplies_alpha_and_the_file(spec, k, alpha, size):
    code, rng = build_code(spec), random.Random(1)
    assert (code.alpha, code.data_symbols) == (alpha, size)
    assert {rank(code.rows(rng.sample(range(code.slots), k))) for _ in range(300)} == {size}
    for plan in code.plans:
        assert np.array_equal(yields(code.generator, alpha, *plan.roots), code.rows(plan.targets))


def test_the_stored_symbols_of_9_7_8_obey_equation_24():
    code, layers = build_code("layered-9-7-8"), arrange(9, 7, 8, 3)
    entries = [entry for slot in layers.stored for entry in slot]
    u = dict(zip(entries, code.generator, strict=True))
    terms = [MUL[2][u[0, i]] for i in range(12)] + [u[1, i] for i in range(11)]
    assert np.array_equal(u[1, 11], reduce(np.bitwise_xor, terms))
    assert all(np.array_equal(u[2, i], u[0, i] ^ u[1, i]) for i in range(12))


def test_proposition_1_gives_the_papers_repetition_factors():
    assert bounds.repetition_factor(n=5, d=3, r=4) == 3
    assert bounds.repetition_factor(n=7, d=5, r=4) == 1
    assert bounds.repetition_factor(n=10, d=8, r=6) == 1
    for n in range(3, 16):
        for d in range(1, n):
            for r in range(n - d + 1, n + 1):
                nu = bounds.repetition_factor(n, d, r)
                assert d % nu == 0
                assert nu == 1 or d not in (2, 3, 5, 7, 11, 13) or r >= d


@pytest.mark.long
def test_proposition_1_always_lets_helpers_send_equal_shares():
    for d, n in combinations(range(1, 9), 2):
        for r in range(n - d + 1, n + 1):
            code = build_code(f"layered:n={n},k={d},d={d},r={r}")
            (root,) = repair(code, 0, range(1, d + 1)).roots
            assert len({len(step.reads) for step in root.inputs}) == 1, (n, d, r)


@pytest.mark.parametrize(
    ("n", "d", "r", "nu", "profile"),
    [(5, 3, 4, 3, [12, 24, 30, 30, 30]), (7, 5, 4, 1, [20, 40, 56, 66, 70, 70, 70])],
)
def test_any_t_nodes_have_the_rank_of_equation_21(n, d, r, nu, profile):
    code = build_code(f"layered:n={n},k={d},d={d},r={r}")
    for t, expected in enumerate(profile, 1):
        assert bounds.rank_profile(n, r, n - d, t, nu) == expected
        assert {rank(code.rows(slots)) for slots in combinations(range(n), t)} == {expected}


@pytest.mark.parametrize("n", [4, 8])
def test_4_3_3_and_8_7_7_lie_on_the_cut_set_bound_between_its_ends(n):
    k, spec = n - 1, f"layered:n={n},k={n - 1},d={n - 1},r={n - 1}"
    point = point_of(spec, beta=n - 2)
    assert point == bounds.layered_point(n, k, k, k) == (F(n - 1, n * (n - 2)), F(1, n))
    assert bounds.cut_set_size(k, k, *point) == 1
    assert bounds.msr_point(k, k).storage < point.storage < bounds.mbr_point(k, k).storage
    assert [bound.achieved / bound.limit for bound in bounds_of(spec)] == [1]


def test_figure_1():
    points, curve = bounds.layered_points(9, 7, 8), bounds.cut_set_curve(7, 8)
    assert points[3] == point_of("layered-9-7-8", beta=1) == (F(4, 23), F(1, 23))
    assert [r for r, p in points.items() if beats_space_sharing(7, 8, p)] == [3, 4]
    assert points[2] == curve[-1] == bounds.mbr_point(7, 8) == (F(8, 35), F(1, 35))
    assert curve[0] == bounds.msr_point(7, 8) == (F(1, 7), F(1, 14))
    assert points[5] == pytest.approx((0.15, 0.075), abs=0.001)
    assert {bounds.cut_set_size(7, 8, *corner) for corner in curve} == {1}


def test_figure_7_never_passes_the_bound_and_gains_most_at_high_d():
    gains = {}
    for k, d in [(23, 23), (21, 23), (18, 23), (21, 21), (18, 21), (18, 18), (12, 12)]:
        points = bounds.layered_points(24, k, d).values()
        assert all(bounds.cut_set_size(k, d, *point) >= 1 for point in points)
        gains[k, d] = sum(beats_space_sharing(k, d, point) for point in points)
    assert gains[23, 23] > gains[21, 23] > gains[18, 23] > 0 == gains[12, 12]


def test_proposition_2_says_when_canonical_codes_beat_space_sharing():
    for k, n in combinations(range(1, 14), 2):
        m = n - k
        for r, point in bounds.layered_points(n, k, k).items():
            assert point == (F(r, n * (r - m)), F(r, n * (n - m)))
            assert beats_space_sharing(k, k, point) == (m < r - m < k)


def test_proposition_4_reaches_both_minima_as_k_grows():
    k = 10_000
    point = bounds.layered_point(k + 2, k, k, isqrt(k))
    assert (k * point.storage, k * point.bandwidth) == pytest.approx((1, 0), abs=0.03)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("n=5,k=4,d=3,r=4", "k ≤ d < n"),
        ("n=5,k=3,d=3,r=2", "n − d < r"),
        ("n=5,k=3,d=3,r=4,nu=1", "equal shares"),
        ("n=5,k=3,d=3,r=4,nu=0", "equal shares"),
        ("n=8,k=7,d=7,r=3,design=steiner", "no Steiner system"),
        ("n=9,k=7,d=7,r=3,design=steiner", "d = n − 1"),
        ("n=9,k=8,d=8,r=3,design=stiener", "design must be"),
        ("n=4,k=3,d=3,r=2,design=0.1/1.2/2.3/0.3", "every pair"),
        ("n=5,k=4,d=4,r=2,design=0.1/1.2/0.2", "3 points"),
        ("n=24,k=20,d=22,r=12", "limit"),
        ("n=60000,k=2,d=30000,r=40000", "limit"),
        ("n=31,k=15,d=30,r=3,design=steiner", "too many"),
        ("n=7,k=4,d=5,r=4,outer=gabidulin", "N ≤ 32"),
    ],
)
def test_impossible_parameters_are_refused_by_name(settings, cause):
    with pytest.raises(CodeError, match=cause):
        build_code(f"layered:{settings}")


@pytest.mark.parametrize("racks", [3, 4, 7, 9, 40])
@pytest.mark.long
def test_every_candidate_builds_and_fits(racks):
    slots = [build_code(f"layered:{each}").slots for each in FAMILY.candidates(1, racks, 2)]
    assert max(slots, default=0) <= racks
    assert slots or racks == 3
