"""Layered exact-repair codes: any k of n nodes decode, and any d repair one by plain transfer.

The canonical code (`components.layered`) puts an [r, r − m] MDS code, m = n − d, on each block of a
design. That is the whole code for k = d (Section III). For k < d an outer code first cuts the
file down to the rank of k nodes: the one parity (24) for k = n − 2 on a Steiner system (IV-A),
and else a checked drawn code (IV-C) or, with `outer=gabidulin`, a Gabidulin code (IV-B).

`design` is one of:

    dcbd      every r-subset of the nodes, `nu` (ν) times; by default as Proposition 1 says
    steiner   S(2, r, n), for d = n − 1
    bibd      a BIBD, for d = n − 1
    auto      steiner where there is one and k ≥ n − 2, as it has the least α; else dcbd
    a user's own BIBD, whose points are the nodes, for d = n − 1

Where a rack has several slots, they sum what they send, unless `repair=plain` keeps to the paper.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from math import comb
from typing import Literal

import numpy as np

from rackcodes.bounds.layered import check_parameters, cut_set_size, repetition_factor
from rackcodes.code import Code, check_size, even_groups
from rackcodes.components.gabidulin import gabidulin
from rackcodes.components.layered import Layers
from rackcodes.components.layered_outer import checked_outer
from rackcodes.components.mds import mds
from rackcodes.components.outer import Outer, drawn_outer
from rackcodes.designs.choice import own_design
from rackcodes.designs.combinations import combination_design
from rackcodes.designs.design import Design
from rackcodes.designs.steiner import balanced_design, has_steiner_system, steiner_system
from rackcodes.errors import require
from rackcodes.family import Bound, Family, Repair
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity
from rackcodes.quorum import Quorum
from rackcodes.repair.by_rule import with_rules

MAX_COUNTING_STEPS = 1_000_000
MAX_CANDIDATE_ALPHA = 40


def build(
    n: int,
    k: int,
    d: int,
    r: int,
    nu: int | None = None,
    design: str = "auto",
    outer: Literal["auto", "gabidulin"] = "auto",
    repair: Repair = "summed",
) -> Code:
    layers = arrange(n, k, d, r, nu, design)
    generator, degree = _generator(layers, k, outer)
    racks, collector = even_groups(n, 1), Quorum.any_of(range(n), k)
    code = Code("layered", generator, len(generator) // n, racks, loose=True, collector=collector)
    code = replace(code, sums_in_racks=repair == "summed")
    return with_rules(code, (layers.rule(lost, degree) for lost in range(n)))


def arrange(n: int, k: int, d: int, r: int, nu: int | None = None, design: str = "auto") -> Layers:
    """The canonical code under `build`."""
    check_parameters(n, k, d, r)
    check_size(n, 1)
    if design == "auto":
        fits = nu is None and d == n - 1 and k >= n - 2 and has_steiner_system(r, n)
        design = "steiner" if fits else "dcbd"
    if design == "dcbd":
        return Layers(_dcbd(n, d, r, nu), n - d)
    require(nu is None, "nu belongs to design=dcbd")
    if design in ("steiner", "bibd"):
        blocks = steiner_system(r, n) if design == "steiner" else balanced_design(r, n)
    else:
        blocks = own_design(design, "auto", "dcbd", "steiner", "bibd")
    require(d == n - 1, "a Steiner system or BIBD needs d = n − 1; for fewer, take design=dcbd")
    require(
        (blocks.points, blocks.block_size()) == (n, r),
        f"the design has {blocks.points} points in blocks of {blocks.block_size()}, "
        f"but n={n} and r={r}",
    )
    check_size(n, blocks.replication())
    blocks.balance()
    return Layers(blocks, 1)


def bounds(code: Code, n: int, k: int, d: int, r: int, **_others: object) -> Iterator[Bound]:
    limit = cut_set_size(k, d, code.alpha, Fraction((r - (n - d)) * code.alpha, d))
    yield Bound("file size, cut-set bound, Layered (2)", limit, Fraction(code.data_symbols))


def candidates(_clusters: int, racks: int, _nodes_per_rack: int) -> Iterator[str]:
    """A slot per rack, one or two of which may be lost, with the least and the most of r."""
    n = min(racks, 16)
    for k, d in ((n - 1, n - 1), (n - 2, n - 1), (n - 2, n - 2)):
        if k < 2:
            continue
        sizes = [
            r
            for r in range(n - d + 2, n)
            if (d == n - 1 and has_steiner_system(r, n))
            or repetition_factor(n, d, r) * comb(n - 1, r - 1) <= MAX_CANDIDATE_ALPHA
        ]
        for r in dict.fromkeys(sizes[:1] + sizes[-1:]):
            yield f"n={n},k={k},d={d},r={r}"


def _dcbd(n: int, d: int, r: int, nu: int | None) -> Design:
    enough = repetition_factor(n, d, r)
    nu = enough if nu is None else nu
    alpha = nu * comb(n - 1, r - 1)
    check_size(n, alpha)
    # By symmetry the helpers can share a repair evenly in fractions, and then, as in any flow
    # problem, also in whole symbols: all it takes is that β is whole.
    sent = (r - (n - d)) * alpha
    require(
        nu >= 1 and sent % d == 0,
        f"with nu={nu}, {d} helpers cannot send equal shares of {sent} symbols; nu={enough} works",
    )
    return combination_design(n, r, nu)


def _generator(layers: Layers, k: int, kind: str) -> tuple[Matrix, int]:
    """The generator, and the degree of the field that its outer code is over."""
    n, alpha = layers.design.points, layers.design.replication()
    length, size = len(layers.columns), _file_size(layers, k)
    inner = layers.generator()
    if size == length:
        return inner, 1
    if kind == "gabidulin":
        outer = gabidulin(length, size)
        check_size(n, alpha * outer.degree)
    elif layers.erasures == 1 and k == n - 2 and size == length - 1:
        outer = Outer(1, _single_parity(layers))
    elif layers.dimension == 1 and length <= 256:
        # The groups are mere copies, so any M different inputs are at hand: MDS is enough.
        outer = Outer(1, mds(length, size))
    elif 2 * size > length:
        outer = checked_outer(layers, k, size)
    else:
        label = f"layered/{n}/{k}/{length}"
        outer = drawn_outer(inner, alpha, size, combinations(range(n), k), label)
    return outer.concatenate(inner), outer.degree


def _file_size(layers: Layers, k: int) -> int:
    """M: the least rank of k nodes. On a BIBD that varies with the nodes once k < n − 2."""
    n, blocks = layers.design.points, layers.design.blocks
    repeats = Counter(blocks)
    every_subset = len(repeats) == comb(n, len(blocks[0])) and len(set(repeats.values())) == 1
    if every_subset or k >= n - 2:
        return layers.rank_of(frozenset(range(k)))
    require(
        comb(n, k) * len(blocks) <= MAX_COUNTING_STEPS,
        f"there are too many sets of k = {k} among {n} nodes to find the least rank of any",
    )
    return min(layers.rank_of(frozenset(slots)) for slots in combinations(range(n), k))


def _single_parity(layers: Layers) -> Matrix:
    """(24): the last input of the last group is Σ φ_j·u[i, j] over all other inputs.

    φ is 2, 3, … and then 1 for the last position: distinct, non-zero, and elsewhere never 1.
    """
    last = layers.dimension - 1
    parity = layers.columns[last, len(layers.design.blocks) - 1]
    matrix = identity(len(layers.columns))
    matrix[parity] = [1 if position == last else position + 2 for position, _ in layers.columns]
    return np.delete(matrix, parity, axis=1)


FAMILY = Family(
    "layered",
    "Short MDS codes stitched together by a block design; helpers send stored symbols unchanged "
    "(Layered, Sections III and IV).",
    build,
    presets={
        "layered-4-3-3": "n=4,k=3,d=3,r=3",
        "layered-9-8-8": "n=9,k=8,d=8,r=3",
        "layered-13-12-12": "n=13,k=12,d=12,r=4",
        "layered-5-3-3": "n=5,k=3,d=3,r=4",
        "layered-9-7-8": "n=9,k=7,d=8,r=3",
        "layered-7-4-5": "n=7,k=4,d=5,r=4",
    },
    bounds=bounds,
    candidates=candidates,
)
