"""The bounds of the clustered codes, at the parameters of their paper's figures."""

from fractions import Fraction

from rackcodes.bounds import clustered as paper
from rackcodes.bounds.clustered import System


def test_file_size_and_its_special_cases():
    assert paper.file_size(System(4, 3, 3, 4, 3), 3, 1) == 33
    assert paper.file_size(System(3, 2, 2, 3, 2), 8, 4) == 44
    # (5): ℓkα with no help from outside. (7): m classical codes with none from inside.
    assert paper.file_size(System(4, 3, 0, 4, 3), 2, 0) == 3 * 3 * 2
    assert paper.file_size(System(4, 3, 3, 4, 0), 3, 1) == 4 * (3 + 2 + 1)
    # Section IV-A: ℓkα + (m−ℓ)dα at the MSR point of d < k.
    assert paper.file_size(System(6, 4, 2, 3, 1), 5, 5) == 4 * 5 + 2 * 2 * 5


def test_secure_file_size():
    sizes = [paper.secure_file_size(System(4, 3, 3, 4, 3), 3, 1, e) for e in range(4)]
    assert sizes == [33, 21, 10, 0]


def test_local_traffic_at_the_operating_points():
    system = System(12, 8, 11, 10, 5)
    assert (paper.msr_alpha(system), paper.mbr_alpha(system)) == (4, 11)
    assert paper.least_gamma(system, 4 * 2, 2) == 0
    assert paper.least_gamma(system, 11 * 2, 2) == (8 - 1) * 2
    assert paper.least_gamma(System(6, 4, 2, 3, 1), 2, 1) == 2


def test_helper_bounds_apply_from_the_first_corner_after_msr():
    system = System(3, 2, 2, 3, 2)
    assert paper.least_helper_gamma(system, 8, 4) == 4
    assert paper.least_helper_nodes(system, 8, 4) == 3
    assert paper.least_helper_gamma(system, 7, 4) is None
    assert paper.least_helper_nodes(system, 7, 4) is None


def test_figure_2_more_nodes_bring_mbr_near_the_overhead_of_msr():
    curves = [paper.trade_off(System(5, 4, 4, m, m - 1)) for m in (1, 2, 10)]
    assert all(curve[0] == (Fraction(5, 4), 4) for curve in curves)
    assert [curve[-1] for curve in curves] == [
        (2, 1),
        (Fraction(40, 26), 1),
        (Fraction(200, 154), 1),
    ]


def test_figure_4_local_helpers_trade_storage_for_traffic_inside_groups():
    systems = [System(12, 8, 11, 10, local) for local in (0, 5, 9)]
    sizes = [10 * 120, 5 * 176 + 5 * 120, 9 * 176 + 120]
    assert [paper.overhead(s, 22, 2) for s in systems] == [Fraction(2640, b) for b in sizes]
    assert [paper.local_traffic(s, 22, 2) for s in systems] == [0, 70, 126]
    assert [paper.helper_traffic(s, 22, 2) for s in systems] == [2, 4, 20]


def test_figure_6_beats_sharing_space_between_product_and_stacked_codes():
    [product] = paper.trade_off(System(4, 3, 0, 4, 3))
    stacked = paper.trade_off(System(4, 3, 3, 4, 0))
    overhead, traffic = paper.trade_off(System(4, 3, 3, 4, 3))[-1]
    assert product == (Fraction(16, 9), 0)
    assert stacked == [(Fraction(4, 3), 3), (Fraction(8, 5), Fraction(3, 2)), (2, 1)]
    assert (overhead, traffic) == (Fraction(16, 11), 1)
    for stacked_overhead, stacked_traffic in stacked:
        share = traffic / stacked_traffic
        assert overhead < 1 / (share / stacked_overhead + (1 - share) / product[0])
