"""The durability model against closed forms, against full enumeration, and against itself."""

from fractions import Fraction
from itertools import combinations
from math import comb, expm1

import pytest

from rackcodes import CodeError, build_code, nodes_survived, racks_survived
from rackcodes.analysis.durability import Failures, durability
from rackcodes.analysis.fatal_fractions import fatal_fractions
from rackcodes.analysis.fleet import Fleet, any_loss_per_year
from rackcodes.analysis.survival import decodes

NODES = Failures(0.02, 1 / 365)
RACKS = Failures(0.001, 7 / 365)
NEVER = Failures(0, 1)


def fractions_of(spec, **options):
    code = build_code(spec)
    return fatal_fractions(code, racks_survived(code), nodes_survived(code), **options)


def mds_yearly_loss(n, spare, failures):
    """The mean time to absorption of a birth-death chain, step by step and in exact numbers."""
    fail, mend = Fraction(failures.per_year), 1 / Fraction(failures.years_down)
    years = step = 0
    for down in range(spare + 1):
        step = (1 + down * mend * step) / ((n - down) * fail)
        years += step
    return -expm1(-1 / years)


def test_two_copies_follow_the_mirror_formula():
    fail, mend = NODES.per_year, 1 / NODES.years_down
    loss = durability(fractions_of("replica:copies=2"), NODES, NEVER, NEVER).loss_per_year
    assert loss.value == pytest.approx(-expm1(-2 * fail**2 / (3 * fail + mend)), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("spec", "n", "spare"),
    [
        ("replica", 3, 2),
        ("rs", 16, 4),
        ("clay", 6, 2),
        ("rs:n=20,k=8", 20, 12),
        ("rs:n=3,k=3", 3, 0),
    ],
)
def test_mds_codes_and_copies_match_the_closed_forms(spec, n, spare):
    found = durability(fractions_of(spec, samples=20), NODES, NEVER, NEVER)
    p = NODES.share_down
    tail = sum(comb(n, j) * p**j * (1 - p) ** (n - j) for j in range(spare + 1, n + 1))
    for estimate, exact in (
        (found.loss_per_year, mds_yearly_loss(n, spare, NODES)),
        (found.unavailability, tail),
    ):
        assert [estimate.low, estimate.value, estimate.high] == pytest.approx(
            [exact] * 3, rel=1e-9, abs=0
        )


def test_losing_only_racks_is_an_mds_code_over_the_racks():
    found = durability(fractions_of("rs"), NEVER, RACKS, NEVER)
    assert found.loss_per_year.value == pytest.approx(mds_yearly_loss(4, 1, RACKS), rel=1e-9, abs=0)


def test_outages_make_data_unreadable_as_the_closed_form_says_and_lose_none():
    outages = Failures(1, 4 / 8766)
    found = durability(fractions_of("rs"), NODES, NEVER, outages)
    p, q = NODES.share_down, outages.share_down
    whole_racks_up = (1 - q) ** 4 * sum(comb(16, j) * p**j * (1 - p) ** (16 - j) for j in range(5))
    one_rack_out = 4 * q * (1 - q) ** 3 * (1 - p) ** 12
    exact = 1 - whole_racks_up - one_rack_out
    assert found.unavailability.low < exact < found.unavailability.high < 1.1 * exact
    assert found.loss_per_year.value == pytest.approx(
        mds_yearly_loss(16, 4, NODES), rel=1e-9, abs=0
    )
    assert found.outage_per_year.value > 1e6 * found.loss_per_year.value


@pytest.mark.parametrize("spec", ["azure-lrc:k=6", "clustered-secure", "bfr-resolvable-mbr"])
def test_sampled_fractions_agree_with_trying_every_loss(spec):
    code, sampled = build_code(spec), fractions_of(spec)
    everyone = frozenset(range(code.slots))
    for i, j in [(0, 2), (0, 4), (1, 1), (1, 2)]:
        fatal = [
            not decodes(code, everyone.difference(nodes, *racks))
            for racks in combinations(code.racks, i)
            for nodes in combinations(everyone, j)
        ]
        exact = sum(fatal) / len(fatal)
        assert sampled.value[i, j] == pytest.approx(exact, abs=0.05)
        assert sampled.low[i, j] - 0.01 <= exact <= sampled.high[i, j] + 0.01


def test_a_fatal_loss_that_no_sample_meets_still_counts():
    sampled = fractions_of("product", samples=2)
    assert sampled.high[0, 3] == 0
    assert sampled.value[0, 4] == 1 / comb(16, 4)
    assert sampled.high[0, 4] > 36 / comb(16, 4)  # The 2×2 rectangles are what is fatal.


@pytest.mark.parametrize("spec", ["replica", "clustered", "rs:n=16,k=8,racks=4"])
@pytest.mark.parametrize("racks", [NEVER, RACKS])
def test_a_simulated_store_of_one_segment_agrees_with_the_chain(spec, racks):
    fatal = fractions_of(spec, samples=200)
    chain = durability(fatal, NODES, racks, NEVER).loss_per_year.value
    simulated = any_loss_per_year(fatal, Fleet(2500, 10_000, 1), NODES, racks)
    assert simulated.value == pytest.approx(chain, rel=0.1, abs=0)
    assert simulated.low < chain < simulated.high


def test_with_copies_on_every_three_nodes_any_three_losses_are_fatal():
    fleet = Fleet(racks=100, nodes=100, segments=1e12)
    simulated = any_loss_per_year(fractions_of("replica"), fleet, NODES, NEVER)
    assert simulated.value == pytest.approx(mds_yearly_loss(100, 2, NODES), rel=0.05)


def test_a_store_too_small_for_the_code_is_refused():
    with pytest.raises(CodeError, match="16 nodes in 4 racks"):
        any_loss_per_year(fractions_of("rs"), Fleet(3, 12, 1), NODES, NEVER)
