"""A design as a bipartite graph, in which each block is joined to its points."""

from math import inf

from rackcodes.designs.design import Design, check_incidences
from rackcodes.errors import require
from rackcodes.gf.draw import draw


def girth(design: Design) -> float:
    """The length of the graph's shortest cycle, or infinity if it has none."""
    neighbours = [
        *([design.points + block for block in blocks] for blocks in design.blocks_through),
        *(list(block) for block in design.blocks),
    ]
    shortest = inf
    for root in range(design.points):
        # Walk outwards without turning back: two walks that meet close a cycle.
        level, length = {root: root}, 2
        while level and length < shortest:
            walks = [(to, at) for at, came in level.items() for to in neighbours[at] if to != came]
            level = dict(walks)
            if len(level) < len(walks):
                shortest = length
            length += 2
    return shortest


def require_girth_eight(design: Design, name: str) -> Design:
    """The design, if its graph has no 4- or 6-cycle."""
    shortest = girth(design)
    require(shortest >= 8, f"{name} has a {shortest}-cycle; it must have no 4- or 6-cycle")
    return design


def lift(design: Design, fold: int) -> Design:
    """A cyclic lift: `fold` copies of each point and block, and a drawn shift on each edge.

    Degrees are kept and the girth does not fall, as every cycle lies over a cycle of the design.
    """
    require(fold >= 1, "a lift has at least one fold")
    edges = sum(map(len, design.blocks))
    check_incidences(edges * fold)
    stream = iter(draw(f"lift/{fold}", 1, edges)[0].tolist())
    shifted = [[(point, next(stream)) for point in block] for block in design.blocks]
    blocks = tuple(
        tuple(point * fold + (copy + shift) % fold for point, shift in block)
        for block in shifted
        for copy in range(fold)
    )
    return Design(design.points * fold, blocks)
