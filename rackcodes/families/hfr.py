"""Heterogeneous fractional repetition codes (HFR, Section V): some packets have more copies.

The nodes are the blocks of a group divisible design of `psi` (ψ) points, and `groups` is its
type, as in `2^3.4^1`. Or `design` is a user's own, in which two nodes share at most one packet.

The most repeated packets are the data itself: all but the largest group's, or `data` of them, or
as many as any `k` nodes are sure to hold. The holders of a packet of the largest group have
every packet outside that group between them. So they serve a read with no decoding, and are a read
group (the paper's "cluster"). Under (11) the read groups take in every node.

The repair table lists each node's ∏(ρᵢ − 1) alternatives, or the first 64 if it has more.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate

from rackcodes.code import Code
from rackcodes.components.repetition import (
    check_placement,
    file_size,
    repetition_bounds,
    repetition_code,
)
from rackcodes.designs.design import Blocks, Design, parse_design
from rackcodes.designs.divisible import block_count, group_divisible_design, parse_type
from rackcodes.errors import CodeError, require
from rackcodes.family import Bound, Family, Repair

MAX_ALTERNATIVES = 64


def build(
    groups: str | None = None,
    psi: int = 3,
    k: int | None = None,
    data: int | None = None,
    design: str | None = None,
    repair: Repair = "summed",
) -> Code:
    placement = place(groups, psi, design)
    degrees = [len(holders) for holders in placement.blocks_through]
    if k is None and data is None:
        parities = parse_type(groups)[-1] if groups else degrees.count(min(degrees))
        data = placement.points - parities or None
    by_copies = sorted(range(placement.points), key=lambda packet: -degrees[packet])
    systematic = frozenset(by_copies[: file_size(placement, k, data)])

    readers = _read_groups(placement, systematic)
    order = dict.fromkeys(
        [*(node for nodes in readers for node in nodes), *range(len(placement.blocks))]
    )
    regrouped = Design(placement.points, tuple(placement.blocks[node] for node in order))
    code = repetition_code("hfr", regrouped, systematic, k, MAX_ALTERNATIVES)
    ends = accumulate(map(len, readers))
    runs = (range(end - len(nodes), end) for nodes, end in zip(readers, ends, strict=True))
    return replace(code, read_groups=tuple(map(tuple, runs)), sums_in_racks=repair == "summed")


def place(groups: str | None, psi: int = 3, design: str | None = None) -> Design:
    """The packets of each node, before the nodes are put in the order of their read groups."""
    if groups is not None and design is None:
        return check_placement(group_divisible_design(psi, parse_type(groups)))
    if groups is not None or design is None:
        raise CodeError("hfr needs either groups, as in hfr:groups=2^3.4^1, or a design")
    placement = check_placement(parse_design(design))
    require(
        max(placement.pair_counts().values(), default=0) <= 1,
        "two nodes of an HFR code may share at most one packet",
    )
    return placement


def bounds(
    code: Code, groups: str | None, psi: int, design: str | None, **_others: object
) -> Iterator[Bound]:
    return repetition_bounds(code, place(groups, psi, design))


def candidates(_clusters: int, racks: int, nodes_per_rack: int) -> Iterator[str]:
    """The paper's types that fit."""
    for groups, psi in (("1^4.3^1", 3), ("2^3.4^1", 3), ("1^6.5^1", 3), ("1^9.4^1", 4)):
        if block_count(psi, parse_type(groups)) <= racks * nodes_per_rack:
            yield f"groups={groups},psi={psi}"


def _read_groups(placement: Design, systematic: frozenset[int]) -> Blocks:
    """Disjoint sets of nodes that share a parity packet and hold all the data (Proposition 9)."""
    found: list[tuple[int, ...]] = []
    taken: set[int] = set()
    for parity in sorted(set(range(placement.points)) - systematic, reverse=True):
        nodes = placement.blocks_through[parity]
        held = {packet for node in nodes for packet in placement.blocks[node]}
        if systematic <= held and taken.isdisjoint(nodes):
            found.append(nodes)
            taken.update(nodes)
    return tuple(reversed(found))


FAMILY = Family(
    "hfr",
    "Fractional repetition with more copies of data than of parity, and groups of nodes that each "
    "serve a read with no decoding (HFR, Section V).",
    build,
    presets={"hfr-6": "groups=1^4.3^1", "hfr-12": "groups=2^3.4^1"},
    bounds=bounds,
    candidates=candidates,
)
