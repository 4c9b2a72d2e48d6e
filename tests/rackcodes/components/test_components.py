"""The classical codes: any k nodes decode, and any d repair."""

from itertools import combinations

import numpy as np
import pytest

from rackcodes.components.mds import cauchy, mds, scaled_mds
from rackcodes.components.product_matrix import mbr, msr
from rackcodes.components.repair_by_transfer import transfer_mbr
from rackcodes.errors import CodeError
from rackcodes.gf.linalg import identity, rank
from rackcodes.repair.assemble import rebuild, send


def any_k_decode(generator, n, k):
    nodes = np.split(generator, n)
    return all(rank(np.vstack(some)) == generator.shape[1] for some in combinations(nodes, k))


@pytest.mark.parametrize("generator", [mds(7, 4), scaled_mds(7, 4, "test")])
def test_mds_codes_are_systematic_and_mds(generator):
    width = generator.shape[1]
    assert np.array_equal(generator[:width], identity(width))
    assert any_k_decode(generator, 7, 4)


@pytest.mark.parametrize(
    ("make", "parameters", "alpha", "size"),
    [
        (msr, (6, 3, 4), 2, 6),
        (msr, (4, 2, 3), 2, 4),
        (msr, (4, 2, 2), 1, 2),
        (msr, (7, 3, 5), 3, 9),
        (msr, (4, 1, 2), 2, 2),
        (msr, (2, 1, 1), 1, 1),
        (mbr, (6, 3, 4), 4, 9),
        (mbr, (7, 4, 5), 5, 14),
        (mbr, (4, 3, 3), 3, 6),
        (mbr, (3, 1, 1), 1, 1),
        (transfer_mbr, (4, 3), 3, 6),
        (transfer_mbr, (5, 3), 4, 9),
    ],
)
def test_regenerating_codes_decode_and_repair(make, parameters, alpha, size):
    code = make(*parameters)
    assert (code.alpha, code.beta, code.data_symbols) == (alpha, 1, size)
    assert any_k_decode(code.generator, code.n, code.k)
    for lost in range(code.n):
        for helpers in combinations(sorted(set(range(code.n)) - {lost}), code.d):
            inputs = [send(helper, code.sends(helper, lost)) for helper in helpers]
            assert rebuild(code.generator, alpha, lost, inputs).roots[0].width == alpha


def test_helpers_of_the_transfer_code_compute_nothing():
    code = transfer_mbr(5, 3)
    steps = [send(helper, code.sends(helper, 2)) for helper in (0, 1, 3, 4)]
    assert all(step.matrix is None and len(step.reads) == 1 for step in steps)
    assert np.count_nonzero(rebuild(code.generator, 4, 2, steps).roots[0].matrix) == 4


@pytest.mark.parametrize(
    ("make", "parameters", "condition"),
    [
        (cauchy, (200, 57), "at most 256"),
        (mds, (3, 4), "k ≤ n"),
        (msr, (10, 4, 5), "d ≥ 2k−2"),
        (msr, (90, 4, 6), "≤ 86"),
        (mbr, (4, 2, 4), "d < n"),
        (transfer_mbr, (24, 3), "n ≤ 23"),
    ],
)
def test_impossible_parameters_name_the_condition(make, parameters, condition):
    with pytest.raises(CodeError, match=condition):
        make(*parameters)
