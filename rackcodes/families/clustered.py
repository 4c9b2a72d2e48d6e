"""The exact-repair clustered codes of Prakash, Abdrashitov and Médard, plain and secure.

n groups hold m nodes each, and any k groups decode. A lost node takes the chunks of any ℓ nodes of
its group and β symbols from each of any d other groups. The paper's cluster is a rack here; with
`over=clusters` it is a cluster, whose m nodes lie in a rack each. See `components.stripes`.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from math import comb
from typing import Literal

import numpy as np

from rackcodes.analysis.survival import losses_survived
from rackcodes.bounds import clustered as paper
from rackcodes.bounds.clustered import System
from rackcodes.code import Code, even_groups
from rackcodes.components.msr import msr_alpha
from rackcodes.components.regenerating import Regenerating
from rackcodes.components.repair_by_transfer import MAX_NODES
from rackcodes.components.stripe_repair import with_repair
from rackcodes.components.stripes import Point, Stripes, regenerating_stripe
from rackcodes.errors import require
from rackcodes.family import Bound, Family
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import independent_rows
from rackcodes.quorum import Quorum

Over = Literal["racks", "clusters"]

MAX_SLOTS = 128
MAX_SYMBOLS = 2048
"""Within these, a code and its repair table are built in a few seconds."""
DRAWS = 6
MAX_SEARCHED_LOSSES = 10_000
MAX_SEARCHED_SYMBOLS = 256
"""Draws are compared only for codes this small, with this few node losses to check in each."""


def build(
    n: int, k: int, d: int, m: int, l_: int, point: Point = "mbr", over: Over = "racks"
) -> Code:
    stripes, regenerating = construct(System(n, k, d, m, l_), point)
    return with_repair(grouped(stripes.generator, n, m, over, k, m), stripes, regenerating)


def build_secure(n: int, k: int, d: int, m: int, l_: int, e: int = 1, over: Over = "racks") -> Code:
    """Section VII, at MBR. The keys span the code for k = e, which fills any e groups.

    So those groups' chunks, and what the rules for single nodes send them, say nothing of the
    data. Other repairs, as of a whole group, download more: `analysis.secrecy` tells them apart.
    """
    system = System(n, k, d, m, l_)
    require(1 <= e < k, f"a secure code needs 1 ≤ e < k, not k={k}, e={e}")
    require(l_ or e < d, f"with l=0 a secure code needs e < d, not d={d}, e={e}")
    stripes, regenerating = construct(system, "mbr")
    heard = system.first(e)
    keys = Stripes(heard, regenerating_stripe(heard, "mbr").generator, stripes.attempt).generator
    columns = np.vstack([keys.T, stripes.generator.T])
    data = columns[independent_rows(columns)[keys.shape[1] :]].T
    code = grouped(np.hstack([data, keys]), n, m, over, k, m)
    return with_repair(replace(code, key_symbols=keys.shape[1]), stripes, regenerating)


def construct(system: System, point: Point) -> tuple[Stripes, Regenerating]:
    """The first draw that survives as many nodes as n−k groups hold, or else the best of a few."""
    n, m = system.n, system.m
    check_shape(system, alpha_at(system, point), MAX_SYMBOLS)
    if point == "msr":
        check_shape(system, msr_alpha(n, min(system.k, system.d), system.d), MAX_SYMBOLS)
    regenerating = regenerating_stripe(system, point)
    goal = m * (n - system.k)
    if (
        not system.local
        or n * m * regenerating.alpha > MAX_SEARCHED_SYMBOLS
        or comb(n * m, min(goal, n * m // 2)) > MAX_SEARCHED_LOSSES
    ):
        return Stripes(system, regenerating.generator), regenerating
    nodes = [frozenset([slot]) for slot in range(n * m)]
    survived: dict[Stripes, int] = {}
    for attempt in range(DRAWS):
        stripes = Stripes(system, regenerating.generator, attempt)
        code = grouped(stripes.generator, n, m, "racks", system.k, m)
        survived[stripes] = losses_survived(code, nodes, 3 * MAX_SEARCHED_LOSSES).count
        if survived[stripes] >= goal:
            break
    best = max(survived, key=survived.__getitem__)
    if (point, system.local, system.d, n % 2) == ("mbr", m - 1, n - 1, 0) and n <= MAX_NODES:
        require(survived[best] >= m, f"the code does not survive the {m} nodes that it must")
    return best, regenerating


def alpha_at(system: System, point: Point) -> int:
    """α/β at the operating point of this name."""
    return paper.msr_alpha(system) if point == "msr" else paper.mbr_alpha(system)


def check_shape(system: System, alpha: int, most_symbols: int) -> None:
    slots = system.n * system.m
    require(system.d > 0, "a clustered code needs d ≥ 1; for d=0 use the family product")
    require(slots <= MAX_SLOTS, f"the code has n·m = {slots} slots; the limit is {MAX_SLOTS}")
    require(
        slots * alpha <= most_symbols,
        f"the code has n·m·α = {slots * alpha} symbols; the limit is {most_symbols}",
    )


def grouped(generator: Matrix, n: int, m: int, over: Over, k: int, read: int) -> Code:
    """The code of n groups of m slots, with no plans yet. `read` slots of any k groups decode."""
    alpha, groups = len(generator) // (n * m), even_groups(n, m)
    code = Code("clustered", generator, alpha, groups, collector=Quorum.over(groups, k, read))
    return code if over == "racks" else replace(code, racks=even_groups(n * m, 1), clusters=groups)


def size_bound(code: Code, system: System, beta: int) -> Bound:
    limit = paper.file_size(system, code.alpha, beta)
    return Bound("file size, Clustered (1)", limit, Fraction(code.data_symbols))


def traffic_bounds(
    system: System, alpha: int, beta: int, gamma: int, helper_gamma: int
) -> Iterator[Bound]:
    """(2) and (3), where they apply, for a repair in which nodes send γ and γ′ symbols."""
    if system.local:
        least = paper.least_gamma(system, alpha, beta)
        yield Bound("least from a local helper, Clustered (2)", least, Fraction(gamma))
    if (limit := paper.least_helper_gamma(system, alpha, beta)) is not None and system.local:
        yield Bound("least from a remote node, Clustered (3)", limit, Fraction(helper_gamma))


def bounds(
    code: Code, n: int, k: int, d: int, m: int, l_: int, point: Point, **_: object
) -> list[Bound]:
    system = System(n, k, d, m, l_)
    beta = code.alpha // alpha_at(system, point)
    return [
        size_bound(code, system, beta),
        *traffic_bounds(system, code.alpha, beta, code.alpha, beta),
    ]


def secure_bounds(
    code: Code, n: int, k: int, d: int, m: int, l_: int, e: int, **_: object
) -> list[Bound]:
    limit = paper.secure_file_size(System(n, k, d, m, l_), code.alpha, 1, e)
    return [Bound("secure file size, Clustered (4)", limit, Fraction(code.data_symbols))]


def shapes(clusters: int, racks: int, nodes: int) -> Iterator[tuple[int, int, str]]:
    """The (n, m, over) that use a topology well and are quick to build and check."""
    for n, m, over in ((racks, nodes, "racks"), (clusters, racks // max(clusters, 1), "clusters")):
        if n >= 2 and m >= 2:
            yield min(n, 8), min(m, 4), over


def candidates(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    for n, m, over in shapes(clusters, racks, nodes):
        for k in range(n - 1, max(n - 3, 0), -1):
            # Between d = k and d = 2k−2 the MSR stripe is a Clay code, which is slow to weigh.
            msr_d = n - 1 if n - 1 >= 2 * k - 2 else k
            for d, point in ((n - 1, "mbr"), (msr_d, "msr")):
                yield f"n={n},k={k},d={d},m={m},l={m - 1},point={point},over={over}"


def secure_candidates(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    for n, m, over in shapes(clusters, racks, nodes):
        if n > 2:
            yield f"n={n},k={n - 1},d={n - 1},m={m},l={m - 1},e=1,over={over}"


FAMILIES = (
    Family(
        "clustered",
        "MDS and regenerating stripes mixed in each rack, so that most of a repair stays inside it "
        "(Prakash, Abdrashitov and Médard, Construction 5.1).",
        build,
        {"clustered": "n=4,k=3,d=3,m=4,l=3", "clustered-msr": "n=4,k=2,d=3,m=3,l=2,point=msr"},
        bounds,
        candidates,
    ),
    Family(
        "clustered-secure",
        "A clustered code with random keys, of which any e racks reveal nothing "
        "(Prakash, Abdrashitov and Médard, Section VII).",
        build_secure,
        {"clustered-secure": "n=4,k=3,d=3,m=4,l=3,e=1"},
        secure_bounds,
        secure_candidates,
    ),
)
