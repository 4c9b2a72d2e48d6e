"""The search for a code: every family's candidates, those that no other beats, and a pick.

Every step is bounded by work and never by time, so all machines give the same answer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from math import inf

from rackcodes.errors import CodeError
from rackcodes.layout.shape import Shape, describe_shape, lay_out
from rackcodes.registry import build_code, families, shortest_form
from rackstore.errors import RackstoreError
from rackstore.lab.prediction import Prediction, RepairCost
from rackstore.units import counted
from services.config.topology import Topology

PICK_WITHIN = 0.3
"""The pick may store this much more than the leanest code, to be safer or cheaper to repair."""
_BY_NAME_ONLY = ("clustered-secure",)
"""Secrecy is no figure of the search, so the same code without it would always win."""
_NO_REPAIR = RepairCost(inf, inf, inf, inf)


@dataclass(frozen=True)
class Needs:
    """The losses to survive, each kind on its own, and the most bytes stored per byte."""

    racks: int = 1
    clusters: int = 0
    nodes: int = 2
    overhead: float = 3.0

    def met_by(self, code: Prediction) -> bool:
        """The cheapest checks come first. Overhead is compared as it is printed."""
        return (
            round(code.overhead, 2) <= self.overhead
            and code.nodes.count >= self.nodes
            and code.racks.count >= self.racks
            and (not self.clusters or code.clusters >= self.clusters)
        )

    def __str__(self) -> str:
        losses = [counted(self.clusters, "cluster")] if self.clusters else []
        losses += [counted(self.racks, "rack"), counted(self.nodes, "node")]
        return f"survive any {' or '.join(losses)} with an overhead of at most {self.overhead:g}"


@dataclass(frozen=True)
class Search:
    tried: int
    met_needs: int
    front: list[Prediction]


def search(topology: Topology, needs: Needs) -> Search:
    """Raises `RackstoreError`, with what is within reach, if no code meets the needs."""
    tried = list(_candidates(topology))
    fit = [code for code in tried if needs.met_by(code)]
    if not fit:
        raise RackstoreError(
            f"no code that was tried on {describe_shape(topology.shape)} can {needs}; "
            + _within_reach(tried, needs)
        )
    return Search(len(tried), len(fit), front(fit))


def front(codes: Sequence[Prediction]) -> list[Prediction]:
    """Those that no other equals or betters in every figure. Of equals, the first stays."""
    scores: dict[tuple[float, ...], Prediction] = {}
    for code in codes:
        scores.setdefault(_score(code), code)
    return [
        scores[score]
        for score in sorted(scores)
        if not any(other != score and all(map(float.__le__, other, score)) for other in scores)
    ]


def pick(codes: Sequence[Prediction]) -> Prediction:
    """Near the least overhead: the most clusters and racks survived, then the cheapest repair."""
    limit = min(code.overhead for code in codes) * (1 + PICK_WITHIN)

    def dearness(code: Prediction) -> tuple[float, ...]:
        cost = code.node_repair or _NO_REPAIR
        survived = -code.clusters, -code.racks.count
        return *survived, cost.cross_cluster, cost.cross_rack, cost.disk_reads, code.overhead

    return min((code for code in codes if code.overhead <= limit), key=dearness)


def _score(code: Prediction) -> tuple[float, ...]:
    """Less is better."""
    node, rack = code.node_repair or _NO_REPAIR, code.rack_repair or _NO_REPAIR
    survived = code.racks.count, code.clusters, code.nodes.count
    figures = code.overhead, *(-count for count in survived), *astuple(node), rack.cross_rack
    return tuple(round(float(figure), 9) for figure in figures)


def _candidates(topology: Topology) -> Iterator[Prediction]:
    specs = dict.fromkeys(
        shortest_form(f"{family.name}:{settings}")
        for view in _even_views(topology.shape)
        for family in families().values()
        if family.name not in _BY_NAME_ONLY
        for settings in family.candidates(*view)
    )
    even = len({(len(racks), nodes) for racks in topology.shape for nodes in racks}) == 1
    for spec in specs:
        try:
            code = Prediction(spec, topology)
            if not even:
                lay_out(build_code(spec), topology.shape)
        except CodeError:  # Too large to build, or too wide for the smaller clusters.
            continue
        yield code


def _even_views(shape: Shape) -> list[tuple[int, int, int]]:
    """(clusters, racks, nodes per rack): all racks cut to the smallest, and the roomiest cut."""
    views = []
    for size in sorted({nodes for racks in shape for nodes in racks}):
        counts = [sum(nodes >= size for nodes in racks) for racks in shape]
        views.append((sum(map(bool, counts)), sum(counts), size))
    return list(dict.fromkeys([views[0], max(views, key=lambda view: view[1] * view[2])]))


def _within_reach(codes: Sequence[Prediction], needs: Needs) -> str:
    unlimited = Needs(needs.racks, needs.clusters, needs.nodes, inf)
    for code in sorted(codes, key=lambda code: code.overhead):
        if unlimited.met_by(code):
            return f"the leanest that survives as much is {code.name}, at {code.overhead:.2f}"
    for wanted, noun, most in (
        (needs.racks, "rack", max((code.racks.count for code in codes), default=0)),
        (needs.clusters, "cluster", max((code.clusters for code in codes), default=0)),
        (needs.nodes, "node", max((code.nodes.count for code in codes), default=0)),
    ):
        if most < wanted:
            return f"the most is {counted(most, noun)}, so lower --survive-{noun}s or add {noun}s"
    return "each of those losses can be survived, but not all by one code"
