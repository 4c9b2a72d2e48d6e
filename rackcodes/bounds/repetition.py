"""Bounds and counts for fractional repetition codes, from the LBFR and HFR papers, exactly.

A `placement` is a design whose blocks are the nodes and whose points are the packets they hold.

- LBFR's repair time against T: `least_time_without_forwarding`, `least_time_with_forwarding` and
  `most_time_with_forwarding`, given a placement's `expansion`. What real plans take is
  `rackcodes.repair.forwarding.repair_time`.
- HFR's Table I: `packet_mix` of the design of type 2³4¹, with 6 systematic packets and k = 3.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from itertools import combinations
from math import ceil, comb, floor

from rackcodes.designs.design import Design
from rackcodes.errors import CodeError, require

MAX_SUBSETS = 250_000
MAX_STEPS = 3_000_000


class TooManySubsets(CodeError):
    """An exact count over sets of nodes would take too long."""


def storage_capacity(placement: Design, k: int) -> int:
    """M(k): the fewest distinct packets in any k nodes. LBFR (1), HFR (5)."""
    return _fewest_packets(placement, k, placement.points, enough=0)


def nodes_to_decode(placement: Design, packets: int) -> int:
    """The least k with M(k) ≥ `packets`."""
    require(1 <= packets <= placement.points, f"the nodes hold 1 to {placement.points} packets")
    counts = range(1, len(placement.blocks) + 1)
    return next(k for k in counts if _fewest_packets(placement, k, packets, packets - 1) == packets)


def mbr_capacity(k: int, alpha: int) -> int:
    """HFR (2): the file size of an MBR code with k ≤ d = α. A universally good code reaches it."""
    return k * alpha - comb(k, 2)


def recursive_bound(n: int, alpha: int, rho: int, k: int) -> int:
    """g(k) of LBFR, Section 2: no (n, α, ρ) code has a larger M(k)."""
    _check_count(k, n)
    bound = alpha
    for taken in range(1, k):
        bound += alpha - ceil(Fraction(rho * bound - taken * alpha, n - taken))
    return bound


def average_bound(n: int, degrees: Iterable[int], k: int) -> int:
    """HFR (6), given each packet's repetition degree: M(k) is at most the mean over all k nodes."""
    _check_count(k, n)
    return floor(sum(1 - Fraction(comb(n - rho, k), comb(n, k)) for rho in degrees))


def luw_capacity(alpha: int, rho: int, k: int) -> int:
    """LBFR, Theorem 6: M(k) of a code from an LUW graph is at least this."""
    b, r = divmod(k, rho)
    return mbr_capacity(k, alpha) + rho * comb(b, 2) + b * r


def packet_mix(placement: Design, systematic: Collection[int], k: int) -> Counter[tuple[int, int]]:
    """HFR, Table I: how many sets of k nodes hold each (systematic, parity) count of packets.

    Divide by the total for frequencies. The table prints those with a percent sign, although they
    are fractions of one: its 0.0363% is 3.63%.
    """
    mix: Counter[tuple[int, int]] = Counter()
    for nodes in _subsets(len(placement.blocks), k):
        held = {packet for node in nodes for packet in placement.blocks[node]}
        plain = len(held.intersection(systematic))
        mix[plain, len(held) - plain] += 1
    return mix


def expansion(placement: Design) -> Fraction:
    """h_ρ of LBFR, Definition 6: the fewest helpers per lost node, among up to ρ − 1 losses."""
    rho = placement.replication()
    require(rho >= 2, "a packet needs two copies to be repaired")
    mates = [
        {node for packet in block for node in placement.blocks_through[packet]}
        for block in placement.blocks
    ]
    return min(
        Fraction(len({mate for node in lost for mate in mates[node]}) - count, count)
        for count in reversed(range(1, rho))
        for lost in _subsets(len(mates), count)
    )


def least_time_without_forwarding(packets: int, alpha: int, expansion: Fraction) -> int:
    """LBFR, Theorem 3: some loss takes T·⌈α/h⌉ steps if only survivors send."""
    return packets * ceil(alpha / expansion)


def least_time_with_forwarding(packets: int, alpha: int, expansion: Fraction) -> int:
    """LBFR, Theorem 5: some loss takes T + ⌈α/h⌉ − 1 steps if no node sends two blocks."""
    return packets + ceil(alpha / expansion) - 1


def most_time_with_forwarding(packets: int, rho: int) -> int:
    """LBFR, Theorem 4: an LBFR code repairs any ρ − 1 losses in T + ρ − 2 steps."""
    return packets + rho - 2


def _fewest_packets(placement: Design, k: int, best: int, enough: int) -> int:
    """The lesser of `best` and M(k), by branch and bound, which stops once down to `enough`."""
    _check_count(k, len(placement.blocks))
    nodes = [sum(1 << packet for packet in block) for block in placement.blocks]
    overlap = max(((a & b).bit_count() for a, b in combinations(nodes, 2)), default=0)
    steps = 0

    def search(held: int, others: list[int], wanted: int) -> None:
        nonlocal best, steps
        if not wanted:
            best = min(best, held.bit_count())
            return
        steps += 10 + len(others)
        if steps > MAX_STEPS:
            raise TooManySubsets(
                f"there are too many sets of k = {k} nodes to count their packets; "
                "give the number of data packets instead"
            )
        news = sorted((node & ~held for node in others), key=int.bit_count)
        for at in range(len(news) - wanted + 1):
            # Of the nodes still to be taken, each overlaps an earlier one in `overlap` at most.
            cheapest = reversed(news[at : at + wanted])
            added = sum(max(0, new.bit_count() - i * overlap) for i, new in enumerate(cheapest))
            steps += wanted
            if best <= enough or held.bit_count() + added >= best:
                return
            search(held | news[at], news[at + 1 :], wanted - 1)

    search(0, nodes, k)
    return best


def _subsets(n: int, k: int) -> Iterator[tuple[int, ...]]:
    _check_count(k, n)
    if comb(n, k) > MAX_SUBSETS:
        raise TooManySubsets(f"there are more than {MAX_SUBSETS} sets of {k} among {n} nodes")
    return combinations(range(n), k)


def _check_count(k: int, n: int) -> None:
    require(1 <= k <= n, f"k must be 1 to n = {n}, not {k}")
