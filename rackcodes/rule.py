"""Repair rules: what each helper sends for a lost slot, whichever other helpers there are.

A rule stands for the plans of all the helper sets that a paper promises, which are often too many
to list. `rackcodes.repair.by_rule` makes the plan for the helpers at hand.
"""

from dataclasses import dataclass

import numpy as np

from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity
from rackcodes.quorum import Quorum, Slots


@dataclass(frozen=True, eq=False)
class Offer:
    """What a helper can send: `matrix` times the symbols `reads` of each of `slots`, in order.

    Without a matrix, those symbols themselves. Several slots are a group that helps as one: they
    send only as much of their offer as the lost slot turns out to need.
    """

    slots: Slots
    reads: tuple[int, ...]
    matrix: Matrix | None = None

    @classmethod
    def of(cls, slots: Slots, combination: Matrix) -> "Offer":
        """The offer of these rows, which have α columns per slot. It reads no needless symbol."""
        by_slot = combination.reshape(len(combination), len(slots), -1)
        reads = np.flatnonzero(by_slot.any(axis=(0, 1)))
        matrix = np.ascontiguousarray(by_slot[:, :, reads].reshape(len(combination), -1))
        plain = np.array_equal(matrix, identity(len(matrix)))
        return cls(slots, tuple(reads.tolist()), None if plain else matrix)

    def combination(self, alpha: int) -> Matrix:
        """The inverse of `of`."""
        columns = [at * alpha + symbol for at in range(len(self.slots)) for symbol in self.reads]
        matrix = identity(len(columns)) if self.matrix is None else self.matrix
        rows = np.zeros((len(matrix), len(self.slots) * alpha), dtype=np.uint8)
        rows[:, columns] = matrix
        return rows


@dataclass(frozen=True, eq=False)
class Need:
    """Any `count` of these offers, each from another helper. Earlier ones are preferred."""

    count: int
    offers: tuple[Offer, ...]


@dataclass(frozen=True, eq=False)
class Rule:
    """The chunk of `lost` follows from any offers that meet all of `needs`."""

    lost: int
    needs: tuple[Need, ...]
    helpers: Quorum | None = None
    """If set, the offers are taken from one of its sets, so that the same few help equally."""
    sums: bool = False
    """The offers are whole symbols of an MDS code, of which each rack sends only its sum."""
