"""The drawn outer code of a high-rate layered code, checked as in Layered, Section IV-C.

k nodes decode unless the outer code has a word that they see as zero. What they miss of the
canonical code is known group by group and is small, so it is enough to test the outer parity
checks on that. `outer.drawn_outer`, which ranks all that they hold, would take far longer.
"""

from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from rackcodes.code import check_size
from rackcodes.components.layered import Layers
from rackcodes.components.outer import MAX_DRAWN_DEGREE, MAX_DRAWS, Outer
from rackcodes.errors import CodeError, require
from rackcodes.gf.draw import draw
from rackcodes.gf.extension import extension
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity, left_null_space, matmul, rank

MAX_WORK = 2_000_000_000
"""Field operations to be spent on one degree. Counted, not timed, so that all machines agree."""
MAX_PASS_WORK = 8_000_000_000
"""The most that checking one draw on all sets may cost. Past `MAX_WORK`, few draws are tried."""
_WORK_PER_CALL = 10_000


def checked_outer(layers: Layers, k: int, data_symbols: int) -> Outer:
    """The first drawn code, over the smallest extension, with which any k nodes decode."""
    n, length = layers.design.points, len(layers.columns)
    parities = length - data_symbols
    calls = len(layers.design.blocks) // 10 + 3 * parities + 5
    for degree in range(1, MAX_DRAWN_DEGREE + 1):
        check_size(n, layers.design.replication() * degree)
        each = calls * _WORK_PER_CALL + (parities * degree) ** 3
        require(
            comb(n, k) * each <= MAX_PASS_WORK,
            f"the {comb(n, k)} sets of k = {k} nodes are too many, or too large, to check",
        )
        spent = 0
        for attempt in range(MAX_DRAWS):
            drawn = draw(f"layered/{n}/{k}/{degree}/{attempt}", parities, data_symbols * degree)
            dense = extension(degree).expand(drawn.reshape(parities, data_symbols, degree))
            checks = np.hstack([dense, identity(len(dense))])
            passed = _sets_passed(layers, k, checks.T.reshape(length, -1), len(checks))
            if passed == comb(n, k):
                return Outer(degree, np.vstack([identity(data_symbols * degree), dense]))
            spent += (passed + 1) * each
            if spent > MAX_WORK:
                break
    raise CodeError(f"no outer code up to GF(256^{MAX_DRAWN_DEGREE}) passed every read pattern")


def _sets_passed(layers: Layers, k: int, by_input: Matrix, checks: int) -> int:
    """How many sets of k nodes decode before one fails. `by_input` is the checks, transposed."""
    blocks = layers.design.blocks
    masks = [sum(1 << slot for slot in block) for block in blocks]

    @cache
    def syndromes(group: int, present: int) -> Matrix:
        """What the checks make of the inputs of a group that its present slots cannot see."""
        known = [at for at, slot in enumerate(blocks[group]) if present >> slot & 1]
        unseen = left_null_space(layers.short_code[known].T)
        inputs = [layers.columns[position, group] for position in range(layers.dimension)]
        return matmul(unseen, by_input[inputs]).reshape(-1, checks)

    passed = 0
    for slots in combinations(range(layers.design.points), k):
        present = sum(1 << slot for slot in slots)
        missed = [
            syndromes(group, mask & present)
            for group, mask in enumerate(masks)
            if (mask & present).bit_count() < layers.dimension
        ]
        if missed and rank(np.vstack(missed)) < sum(map(len, missed)):
            break
        passed += 1
    return passed
