"""What all fractional repetition codes share: an MDS code whose packets are stored in copies.

A `placement` is a design whose blocks are the nodes and whose points are the packets they hold.
A packet (LBFR calls it a block) is one symbol, and a repair copies each from another holder.
Where a rack has several nodes, computing may send less across racks; `repair=plain` forbids it.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, product

from rackcodes.bounds.repetition import (
    TooManySubsets,
    average_bound,
    nodes_to_decode,
    recursive_bound,
    storage_capacity,
)
from rackcodes.code import Code, check_size, even_groups
from rackcodes.components.mds import mds
from rackcodes.designs.design import Design
from rackcodes.errors import require
from rackcodes.family import Bound, Repair
from rackcodes.plan import Plan, Step
from rackcodes.quorum import Quorum
from rackcodes.rule import Need, Offer, Rule

MAX_PACKETS = 256
"""The length of the longest MDS code in use over GF(256)."""
USUAL_ALTERNATIVES = 4


def check_placement(placement: Design) -> Design:
    """The placement, if a code can be made of it."""
    check_size(len(placement.blocks), placement.block_size())
    require(
        placement.points <= MAX_PACKETS,
        f"the code has {placement.points} distinct packets; the limit is {MAX_PACKETS}",
    )
    require(
        min(map(len, placement.blocks_through)) >= 2,
        "every packet must be on at least two nodes, or it could not be repaired by copying",
    )
    return placement


def file_size(placement: Design, k: int | None, data: int | None) -> int:
    """M: `data`, or else the most that any `k` nodes can decode. Given both, they must agree."""
    require((k, data) != (None, None), "give k, the nodes that must decode, or data, the packets")
    most = placement.points if k is None else storage_capacity(placement, k)
    if data is None:
        return most
    holders = "the nodes hold" if k is None else f"any k = {k} nodes are sure to hold"
    require(1 <= data <= most, f"data must be 1 to {most}, the packets that {holders}, not {data}")
    return data


def regular_code(
    name: str, placement: Design, k: int | None, data: int | None, repair: Repair
) -> Code:
    """The code in which every packet has ρ copies, and the first nodes hold the data."""
    rho = placement.replication()
    systematic = _as_they_appear(placement)[: file_size(placement, k, data)]
    code = repetition_code(name, placement, systematic, k, min(rho - 1, USUAL_ALTERNATIVES))
    return replace(code, sums_in_racks=repair == "summed")


def repetition_code(
    name: str, placement: Design, systematic: Collection[int], k: int | None, alternatives: int
) -> Code:
    """The code whose `systematic` packets are the data itself.

    Any holder of a packet may send it. The table lists so many of those choices per slot.
    """
    packets = sorted(_as_they_appear(placement), key=lambda packet: packet not in systematic)
    row_of = {packet: row for row, packet in enumerate(packets)}
    stored = [sorted(row_of[packet] for packet in block) for block in placement.blocks]
    copies: list[list[Step]] = [[] for _ in packets]
    for slot, rows in enumerate(stored):
        for symbol, row in enumerate(rows):
            copies[row].append(Step(slot, (symbol,)))
    offers = {step: Offer((step.slot,), step.reads) for step in chain.from_iterable(copies)}
    plans: list[Plan] = []
    rules = []
    for lost, rows in enumerate(stored):
        holders = [_others(copies[row], lost) for row in rows]
        plans += (Plan((Step(lost, inputs=each),)) for each in _choices(holders, alternatives))
        needs = (Need(1, tuple(offers[step] for step in steps)) for steps in holders)
        rules.append(Rule(lost, tuple(needs)))
    k = k or _nodes_that_decode(placement, len(systematic))
    return Code(
        name,
        mds(len(packets), len(systematic))[list(chain.from_iterable(stored))],
        placement.block_size(),
        even_groups(len(stored), 1),
        tuple(plans),
        loose=True,
        rules=tuple(rules),
        collector=Quorum.any_of(range(len(stored)), k) if k else None,
    )


def repetition_bounds(code: Code, placement: Design) -> Iterator[Bound]:
    """The file size against its bounds, at the k of its collector."""
    if code.collector is None:
        return
    size, n, k = Fraction(code.data_symbols), code.slots, code.collector.nodes
    degrees = [len(holders) for holders in placement.blocks_through]
    subject = f"file size from any {k} nodes"
    if len(set(degrees)) == 1:
        limit = recursive_bound(n, code.alpha, degrees[0], k)
        yield Bound(f"{subject}, LBFR's g(k)", Fraction(limit), size)
    yield Bound(f"{subject}, HFR (6)", Fraction(average_bound(n, degrees, k)), size)


def _nodes_that_decode(placement: Design, packets: int) -> int | None:
    """The fewest nodes that always hold so many packets, or None if that is too long a count."""
    try:
        return nodes_to_decode(placement, packets)
    except TooManySubsets:
        return None


def _as_they_appear(placement: Design) -> list[int]:
    return list(dict.fromkeys(chain.from_iterable(placement.blocks)))


def _others(copies: list[Step], lost: int) -> list[Step]:
    """A packet's other holders, from the next slot round, so that first choices are spread."""
    return [c for c in copies if c.slot > lost] + [c for c in copies if c.slot < lost]


def _choices(holders: list[list[Step]], most: int) -> Iterable[tuple[Step, ...]]:
    """Ways to take a holder of each packet: first those that differ in every packet they can."""
    apart = (
        tuple(steps[turn % len(steps)] for steps in holders)
        for turn in range(max(map(len, holders)))
    )
    found: dict[tuple[Step, ...], None] = {}
    for choice in chain(apart, product(*holders)):
        found[choice] = None
        if len(found) == most:
            break
    return found
