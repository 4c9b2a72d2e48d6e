"""What every BFR construction yields: a generator, its promises, and the rules that keep them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from rackcodes.code import Code, Groups
from rackcodes.errors import require
from rackcodes.families.bfr.quorums import turned
from rackcodes.family import Bound
from rackcodes.gf.field import Matrix
from rackcodes.quorum import Quorum, Slots
from rackcodes.repair.by_rule import with_rules
from rackcodes.rule import Need, Offer, Rule

MAX_TABLE_WORK = 40_000_000_000
"""Field operations to be spent on the table."""
HELPER_WORK = 1_000_000
"""What each helper of a plan costs however little it sends, in field operations."""

Needs = Callable[[int, Slots], tuple[Need, ...]]


@dataclass(frozen=True, eq=False)
class Scheme:
    generator: Matrix
    alpha: int
    racks: Groups
    reads: Quorum
    """The sets that decode: any k_c nodes of any b − ρ racks."""
    helpers: Callable[[int], Sequence[Quorum]]
    """Given a lost slot: the sets that repair it, the cheapest kind first."""
    needs: Needs | None
    """Given a lost slot and all that may help it: what it needs of them. None for an MDS code,
    whose helpers sum their shares in each rack."""
    bounds: tuple[Bound, ...] = ()
    clusters: Groups = ()

    def code(self) -> Code:
        """The code with its rules. Each slot has one that leaves out its whole rack."""
        self._check_work()
        code = Code(
            "bfr", self.generator, self.alpha, self.racks, (), self.clusters, collector=self.reads
        )
        return with_rules(code, self._rules())

    def _rules(self) -> Iterator[Rule]:
        chunks = [Offer((s,), tuple(range(self.alpha))) for s in range(sum(map(len, self.racks)))]
        for rack in self.racks:
            for turn, lost in enumerate(rack):
                for quorum in (turned(each, turn) for each in self.helpers(lost)):
                    if self.needs:
                        yield Rule(lost, self.needs(lost, quorum.slots), quorum)
                    else:
                        need = Need(quorum.size, tuple(chunks[slot] for slot in quorum.slots))
                        yield Rule(lost, (need,), quorum, sums=True)

    def _check_work(self) -> None:
        quorum = self.helpers(0)[-1]
        symbols = quorum.size * self.alpha
        if self.needs:
            needs = self.needs(0, quorum.slots)
            symbols = sum(n.count * len(n.offers[0].combination(self.alpha)) for n in needs)
        slots, size = len(self.generator) // self.alpha, int(self.generator.shape[1])
        work = slots * ((symbols + self.alpha) ** 2 * size + quorum.size * HELPER_WORK)
        require(
            work <= MAX_TABLE_WORK,
            f"the repair table is too large to build in seconds: {slots} slots, "
            f"each solved from {symbols} symbols, with M = {size}",
        )
