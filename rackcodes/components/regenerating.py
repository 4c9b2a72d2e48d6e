"""The shape that every classical regenerating code has, so that families can take any of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rackcodes.code import Code, even_groups
from rackcodes.gf.field import Matrix
from rackcodes.quorum import Quorum
from rackcodes.repair.by_rule import with_rules
from rackcodes.rule import Need, Offer, Rule


@dataclass(frozen=True, eq=False)
class Regenerating:
    """An [n, k, d] code: any k nodes decode, and d repair another with β symbols each."""

    n: int
    k: int
    d: int
    alpha: int
    beta: int
    generator: Matrix
    """n·α rows, node by node."""
    sends: Callable[[int, int], Matrix]
    """Given (helper, lost node): the β × α matrix that the helper applies."""
    compulsory: Callable[[int], tuple[int, ...]] = lambda _lost: ()
    """The nodes that must be among a lost node's d helpers. Only a Clay code has any."""

    @property
    def data_symbols(self) -> int:
        return int(self.generator.shape[1])

    def others(self, lost: int) -> list[int]:
        """The compulsory nodes, then the others round the ring. The first d usually help."""
        ring = ((lost + offset) % self.n for offset in range(1, self.n))
        return list(dict.fromkeys([*self.compulsory(lost), *ring]))

    def needs(self, lost: int, offers: Mapping[int, Offer]) -> tuple[Need, ...]:
        """What a repair of `lost` needs, given the offer of each node that may help."""
        compulsory = self.compulsory(lost)
        free = tuple(offer for node, offer in offers.items() if node not in compulsory)
        needs = (
            Need(len(compulsory), tuple(offers[node] for node in compulsory)),
            Need(self.d - len(compulsory), free),
        )
        return tuple(need for need in needs if need.count)

    def as_code(self, name: str) -> Code:
        """The code on its own, with a slot per node."""
        racks, collector = even_groups(self.n, 1), Quorum.any_of(range(self.n), self.k)
        code = Code(name, self.generator, self.alpha, racks, loose=True, collector=collector)
        return with_rules(code, map(self._rule, range(self.n)))

    def _rule(self, lost: int) -> Rule:
        alike: dict[bytes, Offer] = {}
        offers = {}
        for node in self.others(lost):
            sent = self.sends(node, lost)
            if (key := sent.tobytes()) not in alike:
                alike[key] = Offer.of((node,), sent)
            offers[node] = Offer((node,), alike[key].reads, alike[key].matrix)
        return Rule(lost, self.needs(lost, offers))
