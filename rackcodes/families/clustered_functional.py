"""The clustered codes with functional repair, of Prakash, Abdrashitov and Médard.

Construction 5.5 has ℓ = m−1 and regenerates the sum of a group's nodes. Random linear network
codes take any ℓ and limit the traffic inside groups: a local helper sends `gamma` (γ) symbols, and
`helper_nodes` (ℓ′) nodes of each helper group give `helper_gamma` (γ′) symbols each. Both reach any
`alpha` between MSR and MBR. `rackcodes.repair.functional` draws and checks the repairs.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from math import comb

from rackcodes.bounds import clustered as paper
from rackcodes.bounds.clustered import System
from rackcodes.code import Code, Floor, Functional, even_groups
from rackcodes.components.mds import mds, scaled_mds
from rackcodes.components.stripes import Point, Stripes
from rackcodes.errors import require
from rackcodes.families import clustered
from rackcodes.families.clustered import Over
from rackcodes.family import Bound, Family
from rackcodes.repair.functional import nodes_proven

MAX_SYMBOLS = 256
"""The first generator is cut from an MDS code over GF(256)."""
MAX_PATTERNS = 2000
"""The most sets of slots whose rank a repair may have to check."""


def build_functional(
    n: int,
    k: int,
    d: int,
    m: int,
    point: Point = "mbr",
    alpha: int | None = None,
    beta: int = 1,
    over: Over = "racks",
) -> Code:
    require(m >= 1, f"a clustered code needs m ≥ 1, not m={m}")
    system = System(n, k, d, m, m - 1)
    size = _alpha(system, point, alpha, beta)
    floors = _floors(system, size, beta, partial=False)
    if alpha is None and beta == 1 and (point == "mbr" or not k < d < 2 * k - 2):
        code = clustered.build(n, k, d, m, m - 1, point, over)
    else:
        # No exact code with this α is at hand for the sums, and their ranks are enough.
        stripe = mds(n * size, int(paper.file_size(System(n, k, d, 1, 0), size, beta)))
        code = clustered.grouped(Stripes(system, stripe).generator, n, m, over, k, m)
    rule = Functional(
        groups=even_groups(n, m),
        of_sums=True,
        helper_groups=d,
        beta=beta,
        local_nodes=m - 1,
        gamma=size,
        helper_nodes=m,
        helper_gamma=beta,
        floors=floors,
        nodes_survived=_nodes_kept(code, system),
    )
    return replace(code, functional=rule)


def build_rlnc(
    n: int,
    k: int,
    d: int,
    m: int,
    l_: int,
    point: Point = "mbr",
    alpha: int | None = None,
    beta: int = 1,
    gamma: int | None = None,
    helper_nodes: int | None = None,
    helper_gamma: int | None = None,
    over: Over = "racks",
) -> Code:
    """By default γ is on bound (2), ℓ′ = m and γ′ = β.

    Below the bounds, a repair that would lose rank is refused, and exact repair takes its place.
    """
    system = System(n, k, d, m, l_)
    size = _alpha(system, point, alpha, beta)
    gamma = int(paper.least_gamma(system, size, beta)) if gamma is None else gamma
    helper_nodes = m if helper_nodes is None else helper_nodes
    helper_gamma = beta if helper_gamma is None else helper_gamma
    require(0 <= gamma <= size, f"gamma must be from 0 to α={size}, not {gamma}")
    require(1 <= helper_nodes <= m, f"helper_nodes must be from 1 to m={m}, not {helper_nodes}")
    require(
        1 <= helper_gamma <= size, f"helper_gamma must be from 1 to α={size}, not {helper_gamma}"
    )
    floors = _floors(system, size, beta, partial=l_ > 0)
    generator = scaled_mds(n * m * size, max(floors).rank, "clustered-rlnc")
    code = clustered.grouped(generator, n, m, over, k, m)
    rule = Functional(
        groups=even_groups(n, m),
        of_sums=False,
        helper_groups=d,
        beta=beta,
        local_nodes=l_,
        gamma=gamma,
        helper_nodes=helper_nodes,
        helper_gamma=helper_gamma,
        floors=floors,
        # A chunk made from few nodes depends on them, so no more than n−k can be kept up.
        nodes_survived=_nodes_kept(code, system) if helper_nodes == m else n - k,
    )
    return replace(code, functional=rule)


def _alpha(system: System, point: Point, alpha: int | None, beta: int) -> int:
    require(beta >= 1, f"a clustered code needs beta ≥ 1, not {beta}")
    least, most = paper.msr_alpha(system) * beta, paper.mbr_alpha(system) * beta
    if alpha is None:
        alpha = clustered.alpha_at(system, point) * beta
    clustered.check_shape(system, alpha, MAX_SYMBOLS)
    require(
        least <= alpha <= most,
        f"alpha must lie between MSR and MBR, from {least} to {most}, not {alpha}",
    )
    return alpha


def _floors(system: System, alpha: int, beta: int, partial: bool) -> tuple[Floor, ...]:
    """Any k groups decode. Fewer hold their share of (1), or some later repair could not pass."""
    n, k, local = system.n, system.k, system.local
    ranks = [0, *(int(paper.file_size(system.first(j), alpha, beta)) for j in range(1, k + 1))]
    floors = [Floor(j, 0, ranks[j]) for j in range(1, k + 1)]
    if partial:
        floors += [Floor(j, local, ranks[j] + local * alpha) for j in range(1, k)]
    patterns = sum(
        comb(n, floor.groups) * ((n - floor.groups) * comb(system.m, local) if floor.nodes else 1)
        for floor in floors
    )
    require(
        patterns <= MAX_PATTERNS,
        f"repairs would have {patterns} sets of slots to check; the limit is {MAX_PATTERNS}",
    )
    return tuple(floors)


def _nodes_kept(code: Code, system: System) -> int:
    """What the code survives at first, up to what repairs through ℓ mates can keep up."""
    return min(nodes_proven(code), max(2, system.n - system.k, system.local + 1))


def bounds(code: Code, k: int, **_: object) -> Iterator[Bound]:
    if (rule := code.functional) is None:
        return
    m = len(rule.groups[0])
    system = System(len(rule.groups), k, rule.helper_groups, m, rule.local_nodes)
    yield clustered.size_bound(code, system, rule.beta)
    yield from clustered.traffic_bounds(
        system, code.alpha, rule.beta, rule.gamma, rule.helper_gamma
    )
    if system.local and (least := paper.least_helper_nodes(system, code.alpha, rule.beta)):
        label = "least nodes of a helper group, Clustered Theorem 6.3"
        yield Bound(label, Fraction(least), Fraction(rule.helper_nodes))


def functional_candidates(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    """The points that exact repair does not reach: halfway from MSR to MBR."""
    for n, m, over in clustered.shapes(clusters, racks, nodes):
        if n > 3:
            yield f"n={n},k={n - 1},d={n - 1},m={m},alpha={n // 2},over={over}"


def rlnc_candidates(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    for n, m, over in clustered.shapes(clusters, racks, nodes):
        if n <= 5:
            yield f"n={n},k={n - 1},d={n - 1},m={m},l={m - 1},over={over}"


FAMILIES = (
    Family(
        "clustered-functional",
        "A clustered code whose rebuilt chunks are new combinations, checked by rank "
        "(Prakash, Abdrashitov and Médard, Construction 5.5).",
        build_functional,
        {"clustered-functional": "n=4,k=3,d=3,m=4"},
        bounds,
        functional_candidates,
    ),
    Family(
        "clustered-rlnc",
        "A random linear network code that also limits repair traffic inside racks "
        "(Prakash, Abdrashitov and Médard, Section VI).",
        build_rlnc,
        {"clustered-rlnc": "n=3,k=2,d=2,m=3,l=2,beta=4"},
        bounds,
        rlnc_candidates,
    ),
)
