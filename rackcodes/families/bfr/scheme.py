"""What every BFR construction yields: a generator, its promises, and the plans that keep them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rackcodes.code import Code, Groups
from rackcodes.errors import Unrecoverable, require
from rackcodes.families.bfr.promise import Promise, Slots
from rackcodes.family import Bound
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import express, factor, independent_rows, matmul
from rackcodes.plan import Plan, Step
from rackcodes.repair.assemble import gather, rebuild, send

ALTERNATIVES = 3
"""The most helper sets that the table holds for each promise to a slot."""
MAX_TABLE_WORK = 40_000_000_000
"""Field operations to be spent on the table. A large code gets fewer alternatives."""
HELPER_WORK = 1_000_000
"""What each helper of a plan costs however little it sends, in field operations."""

Sends = Callable[[int, Slots], Mapping[int, Matrix]]


@dataclass(frozen=True, eq=False)
class Scheme:
    generator: Matrix
    alpha: int
    racks: Groups
    reads: Promise
    """The sets that decode: any k_c nodes of any b − ρ racks."""
    helpers: Callable[[int], Sequence[Promise]]
    """Given a lost slot: the sets that repair it, the cheapest kind first."""
    sends: Sends | None
    """Given a lost slot and its helpers: the β × α matrix that each applies. None for an MDS
    code, whose helpers sum their shares in each rack."""
    bounds: tuple[Bound, ...] = ()
    clusters: Groups = ()

    def plan(self, lost: int, helpers: Iterable[int]) -> Plan:
        """The plan that rebuilds `lost` from any one of its promised helper sets."""
        chosen = tuple(sorted(helpers))
        require(0 <= lost < sum(map(len, self.racks)), f"the code has no slot {lost}")
        require(
            any(chosen in promise for promise in self.helpers(lost)),
            f"slots {list(chosen)} are not a promised helper set of slot {lost}",
        )
        if self.sends is None:
            inputs = self._sums(lost, chosen)
        else:
            inputs = [send(slot, matrix) for slot, matrix in self.sends(lost, chosen).items()]
        return rebuild(self.generator, self.alpha, lost, inputs)

    def code(self) -> Code:
        """The code with its table. Each slot has plans that leave out its whole rack."""
        count = self._alternatives()
        plans = tuple(
            self.plan(lost, helpers)
            for rack in self.racks
            for first, lost in enumerate(rack)
            for promise in self.helpers(lost)
            for helpers in dict.fromkeys(map(promise.rotation, range(first, first + count)))
        )
        return Code("bfr", self.generator, self.alpha, self.racks, plans, self.clusters)

    def _alternatives(self) -> int:
        helpers = self.helpers(0)[-1].rotation(0)
        if self.sends is None:
            symbols = len(helpers) * self.alpha
        else:
            symbols = sum(map(len, self.sends(0, helpers).values()))
        slots, size = len(self.generator) // self.alpha, int(self.generator.shape[1])
        work = slots * ((symbols + self.alpha) ** 2 * size + len(helpers) * HELPER_WORK)
        require(
            work <= MAX_TABLE_WORK,
            f"the repair table is too large to build in seconds: {slots} slots, "
            f"each solved from {symbols} symbols, with M = {size}",
        )
        return min(ALTERNATIVES, MAX_TABLE_WORK // work)

    def _rows(self, slots: Iterable[int]) -> Matrix:
        width = self.generator.shape[1]
        return self.generator.reshape(-1, self.alpha, width)[list(slots)].reshape(-1, width)

    def _sums(self, lost: int, helpers: Slots) -> list[Step]:
        """A step per helper rack that yields its share. The lost slot sums for its own rack."""
        weights = express(self._rows([lost]), self._rows(helpers))
        if weights is None:
            raise Unrecoverable(f"slots {list(helpers)} do not determine slot {lost}")
        share_of = dict(zip(helpers, np.hsplit(weights, len(helpers)), strict=True))
        steps = []
        for rack in self.racks:
            slots = [slot for slot in rack if slot in share_of and share_of[slot].any()]
            if len(slots) < 2 or lost in rack:
                steps += [send(slot, factor(share_of[slot])[1]) for slot in slots]
            else:
                share = matmul(np.hstack([share_of[slot] for slot in slots]), self._rows(slots))
                wanted = share[independent_rows(share)]
                steps.append(gather(self.generator, self.alpha, slots, wanted))
        return steps
