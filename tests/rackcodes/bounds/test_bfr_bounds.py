"""The BFR bounds against the closed forms that the paper prints, and its figures' claims."""

from fractions import Fraction as F
from itertools import product

import pytest

from rackcodes.bounds import bfr, bfr_delay, bfr_relaxed
from rackcodes.bounds.bfr import System
from rackcodes.errors import CodeError

SYSTEMS = [
    System(b, k_c, d_r, rho, sigma)
    for b in range(2, 7)
    for k_c, d_r, rho, sigma in product((1, 2, 3), (1, 2, 4), range(b), range(1, b))
    if d_r >= k_c or rho > sigma
]


def printed_file_size(s, alpha, beta):
    b, rho, sigma, k_c, d_r, d = s.b, s.rho, s.sigma, s.k_c, s.d_r, s.d

    def term(used):
        return min(alpha, (d - used) * beta)

    if d_r < k_c:  # (8)
        late = (b - rho) * (k_c - d_r) * term((b - rho - 1) * d_r)
        return sum(d_r * term(i * d_r) for i in range(b - rho)) + late
    if sigma <= rho:  # (1)
        return sum(k_c * term(i * k_c) for i in range(b - rho))
    late = (sigma - rho) * k_c * term((b - sigma) * k_c)  # (5)
    return sum(k_c * term(i * k_c) for i in range(b - sigma)) + late


def printed_denominators(s):
    """What M·d is divided by to give γ at the MSR and the MBR point."""
    k, d, read, repair = s.k, s.d, s.b - s.rho, s.b - s.sigma
    if s.d_r < s.k_c:  # (9), (10)
        msr = F(k * d * (s.rho - s.sigma + 1), repair)
        return msr, msr + F(d * d * read * (read - 1), 2 * repair**2)
    if s.sigma <= s.rho:  # (3), (4)
        return k * d - F(k * k * (read - 1), read), k * d - F(k * k * (read - 1), 2 * read)
    lost = F(k * k * repair * (s.b + s.sigma - 2 * s.rho - 1), 2 * read**2)  # (6), (7)
    return k * d - F(k * k * repair, read), k * d - lost


def test_file_size_is_bound_1_5_or_8():
    assert {system.case for system in SYSTEMS} == {"I.A", "I.B", "II"}
    for system, alpha in product(SYSTEMS, (1, 4, 30)):
        assert bfr.file_size(system, alpha, F(3, 2)) == printed_file_size(system, alpha, F(3, 2))


def test_msr_and_mbr_points_are_the_printed_ones():
    for system in SYSTEMS:
        msr, mbr = printed_denominators(system)
        assert bfr.mbr_point(system, 7) == (7 * system.d / mbr,) * 2
        if msr:
            assert bfr.msr_point(system, 7) == (F(7, system.k), 7 * system.d / msr)
        else:
            with pytest.raises(CodeError, match="no repair allows"):
                bfr.msr_point(system)


def test_17_and_18_and_remark_17():
    system, k, d = System(7, 1, 2), 7, 12
    assert bfr.msr_point(system, 42) == (6, 42 * d / (k * d - F(k * k * 6, 7)))
    assert bfr.mbr_point(system, 63).gamma == 63 * d / (k * d - F(k * k * 6, 14))
    alone = System(4, 2, 3, rho=3)
    assert bfr.msr_point(alone) == bfr.mbr_point(alone) == (F(1, 2), F(1, 2))


def test_two_rack_points_are_15_and_16():
    for k in range(2, 9):
        for d in range(k, 2 * k + 1):
            corners = bfr.tradeoff(bfr.two_rack_cut(k, d))
            assert corners[0] == (F(1, k), F(2 * d, 2 * k * d - k * k - k * (k % 2)))
            assert corners[-1] == (F(4 * d, 4 * d * k - k * k + k % 2),) * 2


def test_fig_2c_two_racks_halve_the_traffic_at_msr():
    classical = bfr.tradeoff(bfr.regenerating_cut(4, 4))
    relaxed = bfr.tradeoff(bfr.two_rack_cut(4, 4))
    assert (classical[0], classical[-1]) == ((F(1, 4), 1), (F(2, 5), F(2, 5)))
    assert relaxed == [(F(1, 4), F(1, 2)), (F(3, 11), F(4, 11)), (F(1, 3), F(1, 3))]


def test_fig_4_the_ratio_falls_towards_one():
    for ks in (4, 10, 50), (5, 11, 51):
        ratios = [bfr.two_rack_ratio(k, 2 * k) for k in ks]
        assert ratios == sorted(ratios, reverse=True) and 1 < ratios[-1] < F(102, 100)
    assert bfr.two_rack_ratio(4, 4) == F(5, 4)


def test_29_reduces_to_the_classical_locality_bound():
    for n, k, r in (16, 12, 6), (15, 8, 4), (9, 4, 2):
        assert bfr.resilience(n, k, r + 1, 1, r) == n - k - -(-k // r) + 1
    assert bfr.resilience(14, 14, 7, 1, 14) == 8


def test_33_and_37_count_whole_groups_and_the_racks_left_over():
    local = System(4, 1, 2)
    assert [bfr.local_msr_file_size(local, 12, rho, 72) for rho in (8, 7, 6, 5, 4)] == [
        *(72, 72 + 18, 72 + 36, 144, 144)
    ]
    assert [bfr.local_mbr_file_size(local, 12, rho, 6) for rho in (8, 7, 6, 5)] == [
        *(108, 108 + 36, 108 + 66, 216)
    ]


def test_37_with_the_second_case_of_38():
    local, phi = System(6, 3, 2, rho=2, sigma=1), 2
    k, d = local.k, local.d
    delta = F(k * d * phi, 4) * F(5 - phi + 1, 5) + F(d * d * phi * (phi - 1), 2 * 5**2)
    local_size = F(k * d * 2, 5) + F(d * d * 4 * 3, 2 * 5**2)
    assert bfr.local_mbr_file_size(local, 12, 4, 1) == local_size + delta


def test_delay_is_that_of_the_slowest_or_busiest_rack():
    assert bfr_delay.bfr_delay(2, 3, 12, [4, 1, 2]) == F(1, 2)
    assert bfr_delay.regenerating_delay([1, 3, 2], 2, 12, bandwidth=5) == F(1, 10)


def test_mean_delay_is_the_mean_over_every_split():
    for d in range(1, 13):
        busiest = [max(split) for split in product(range(4), repeat=4) if sum(split) == d]
        mean = bfr_delay.mean_regenerating_delay(4, 3, d, 2, 5)
        assert mean == F(2 * sum(busiest), 5 * len(busiest))


def test_figs_9_and_10():
    points = bfr_delay.delay_points(7, 3, 3)
    series = {code: [p for p in points if p.code == code] for code in {p.code for p in points}}
    assert len(series) == 6
    assert round(float(min(p.overhead for p in series["MBR"])), 2) == 3.23
    assert min(p.overhead for p in series["BFR-MBR"]) < 3
    for msr, mbr in zip(series["BFR-MSR"], series["BFR-MBR"], strict=True):
        assert mbr.delay <= msr.delay
    assert {p.delay / p.overhead for p in series["BFR-MBR"] + series["MBR-SYM"]} == {F(1, 84)}
    envelopes = [bfr_delay.lower_envelope(series[code]) for code in ("MSR", "MSR-SYM")]
    assert [p[2:] for p in envelopes[0]] == [p[2:] for p in envelopes[1]]
    assert {p.d for p in envelopes[0]} == {12}
    assert {p.case for p in bfr_delay.delay_points(7, 5, 3)} == {"", "I.A", "I.B", "II"}


@pytest.mark.parametrize(
    "call",
    [
        lambda: System(4, 1, 1, rho=4),
        lambda: System(4, 1, 1, sigma=0),
        lambda: System(4, 2, 1),
        lambda: bfr.resilience(9, 8, 3, 3, 4),
        lambda: bfr_delay.bfr_delay(1, 1, 1, [0]),
        lambda: bfr_delay.mean_regenerating_delay(2, 2, 5, 1, 1),
    ],
)
def test_impossible_systems_are_refused(call):
    with pytest.raises(CodeError):
        call()


@pytest.mark.parametrize(
    ("relaxed", "best", "optimal"),
    [
        (bfr_relaxed.relaxed_msr_point, bfr.msr_point, bfr_relaxed.optimal_msr_k),
        (bfr_relaxed.relaxed_mbr_point, bfr.mbr_point, bfr_relaxed.optimal_mbr_k),
    ],
)
@pytest.mark.long
def test_a_relaxed_code_is_optimal_at_just_the_k_of_46_and_48(relaxed, best, optimal):
    reached = set()
    for v, kappa in (4, 2), (6, 2), (9, 3), (15, 3), (16, 4):
        b, amounts = (v - 1) // (kappa - 1), range(1, 13)
        for rho, sigma, k_c, d_r in product(range(b), range(1, b), amounts, amounts):
            if d_r < k_c and rho <= sigma:
                continue
            system = bfr.System(b, k_c, d_r, rho, sigma)
            k = F(system.k * kappa, v)
            if k * kappa <= system.d and min(system.cut()) > 0:
                on_the_point = relaxed(v, kappa, system.k, system.d) == best(system)
                assert on_the_point == (k in optimal(system, v, kappa)), (v, system)
                reached |= {system.case} if on_the_point else set()
    assert reached == {"I.A", "I.B", "II"}
