"""What a code survives, by rank on its real generator, or where that is too long by its paper."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from math import comb
from typing import NamedTuple

import numpy as np

from rackcodes.code import Code
from rackcodes.codec.schedule import copied_columns
from rackcodes.errors import require
from rackcodes.gf.field import INV, MUL, Matrix
from rackcodes.gf.linalg import left_null_space, rank, row_reduce
from rackcodes.plan import Layout

DEFAULT_BUDGET = 300_000
"""Small eliminations, of some microseconds each, that may go into proving one count."""
_PRODUCTS_PER_SMALL_ELIMINATION = 200_000
_ROW_STEPS_PER_SMALL_ELIMINATION = 1000


class Survival(NamedTuple):
    count: int  # type: ignore[assignment]  # hides tuple.count
    """Any this many may be lost; -1 if the data cannot be read even now."""
    exact: bool
    """Some loss of one more is known to be fatal. Otherwise `count` is a proven lower bound."""


@lru_cache(maxsize=4096)
def decodes(code: Code, slots: frozenset[int]) -> bool:
    """Whether the chunks of these slots determine all the data."""
    require(all(0 <= slot < code.slots for slot in slots), f"the code has {code.slots} slots")
    copied = copied_columns(code).reshape(-1, code.alpha)[list(slots)].ravel()
    unknown = np.ones(code.generator.shape[1], dtype=bool)
    unknown[copied[copied >= 0]] = False
    missing = np.count_nonzero(unknown[: code.data_symbols])
    if not missing:
        return True
    # Keys come first, so a data column is a pivot only if it can be told apart from them.
    columns = np.flatnonzero(unknown)[::-1]
    _, pivots = row_reduce(code.rows(slots)[copied < 0][:, columns])
    return bool(sum(pivot >= len(columns) - missing for pivot in pivots) == missing)


def losses_survived(
    code: Code, groups: Sequence[frozenset[int]], budget: int = DEFAULT_BUDGET
) -> Survival:
    """How many of any of these disjoint groups may be lost, when no other slots are present."""
    return _losses_survived(code, tuple(frozenset(group) for group in groups if group), budget)


def nodes_survived(code: Code) -> Survival:
    return losses_survived(code, [frozenset([slot]) for slot in range(code.slots)])


def is_scalar_mds(code: Code) -> bool:
    """Whether any M slots of one symbol decode, so that a slot differs only in where it lies."""
    return code.alpha == 1 and nodes_survived(code).count == code.slots - code.generator.shape[1]


def racks_survived(code: Code) -> Survival:
    return losses_survived(code, [frozenset(rack) for rack in code.racks])


def clusters_survived(code: Code, layout: Layout | None = None) -> Survival:
    """With the slots where `layout` has them. By default a code with no clusters lies in one."""
    layout = code.layout if layout is None else layout
    require(len(layout) == code.slots, f"a layout of {code.name} has {code.slots} places")
    return losses_survived(code, _domains([place.cluster for place in layout]))


@lru_cache(maxsize=1024)
def _losses_survived(code: Code, groups: tuple[frozenset[int], ...], budget: int) -> Survival:
    """Tries counts from the top: a fatal loss is soon found, and only the answer needs a proof."""
    present = frozenset[int]().union(*groups)
    require(len(present) == sum(map(len, groups)), "a slot cannot be in two groups")
    if not decodes(code, present):
        return Survival(-1, exact=True)
    search = _Search(code, sorted(groups, key=len, reverse=True))
    most = search.upper_bound()
    if not code.key_symbols and _is_cauchy(search.checks):
        return Survival(most, exact=True)
    one_more_is_fatal = True
    for count in range(most, 0, -1):
        if search.effort(count) > budget:
            if count <= _proven_otherwise(code, groups, budget):
                return Survival(count, one_more_is_fatal)
            one_more_is_fatal = False
        elif search.survives_any(count):
            return Survival(count, one_more_is_fatal)
        else:
            one_more_is_fatal = True
    return Survival(0, one_more_is_fatal)


@lru_cache(maxsize=64)
def _proven_otherwise(code: Code, groups: tuple[frozenset[int], ...], budget: int) -> int:
    """A lower bound for groups too many to search: by the collector, or by larger groups.

    If every group lies in one of the code's racks, losing some is no worse than losing as many
    racks, and likewise for clusters.
    """
    proven = [code.collector.outlasts(groups) if code.collector else 0]
    present = frozenset[int]().union(*groups)
    for domain_of in ([at.rack for at in code.layout], [at.cluster for at in code.layout]):
        larger = [slots & present for slots in _domains(domain_of) if slots & present]
        nested = all(len({domain_of[slot] for slot in group}) == 1 for group in groups)
        if nested and len(larger) < len(groups):
            proven.append(losses_survived(code, larger, budget).count)
    return max(proven)


def _domains(domain_of: Sequence[int]) -> list[frozenset[int]]:
    """The slots of each rack or cluster, given that of each slot."""
    return [
        frozenset(slot for slot, at in enumerate(domain_of) if at == domain)
        for domain in sorted(set(domain_of))
    ]


def _is_cauchy(checks: Matrix) -> bool:
    """Whether the checks are an identity beside a generalised Cauchy matrix, as Reed-Solomon's are.

    No minor of such a matrix is zero, so only the number of lost symbols matters, however wide the
    code. It is known by its entrywise inverse: rank two, and no two rows or columns in proportion.
    """
    reduced, pivots = row_reduce(checks)
    parities = np.delete(reduced, pivots, axis=1)
    if not parities.size or not parities.all() or rank(INV[parities]) > 2:
        return False
    return min(parities.shape) == 1 or all(
        len(np.unique(MUL[INV[side[:, :1]], side], axis=0)) == len(side)
        for side in (parities, parities.T)
    )


class _Search:
    """Walks through sets of lost groups on the side of the parity checks.

    Lost symbols can be solved for when their columns of the parity-check matrix are independent.
    Losing a group eliminates its columns, and every set that starts that way shares the work.
    """

    def __init__(self, code: Code, groups: list[frozenset[int]]) -> None:
        self._code = code
        self._groups = groups
        self.checks = left_null_space(code.rows(slot for group in groups for slot in group))
        self._starts = [0, *accumulate(len(group) * code.alpha for group in groups)]

    def upper_bound(self) -> int:
        """How many groups can go when the largest go first, which is often the worst way."""
        count = 0
        while self._decodes_without(tuple(range(count + 1))):
            count += 1
        return count

    def effort(self, count: int) -> int:
        """An estimate of `survives_any(count)`, in small eliminations."""
        widest = self._starts[1]
        row_steps = widest * len(self.checks)
        products = row_steps * min(3 * widest, self._starts[-1])
        each = 1 + products // _PRODUCTS_PER_SMALL_ELIMINATION
        each += row_steps // _ROW_STEPS_PER_SMALL_ELIMINATION
        return comb(len(self._groups) + 1, count) * each

    def survives_any(self, count: int) -> bool:
        return self._survives(self.checks, (), count)

    def _survives(self, checks: Matrix, lost: tuple[int, ...], more: int) -> bool:
        """`checks` are those that `lost` has not used up, over the groups after its last."""
        first = lost[-1] + 1 if lost else 0
        for group in range(first, len(self._groups) - more + 1):
            start = self._starts[group] - self._starts[first]
            width = self._starts[group + 1] - self._starts[group]
            end = start + width if more == 1 else None
            reduced, pivots = row_reduce(checks[:, start:end], width)
            # Dependent columns may hide nothing but keys, so the generator has the last word.
            if len(pivots) < width and not self._decodes_without((*lost, group)):
                return False
            if more > 1 and not self._survives(
                reduced[len(pivots) :, width:], (*lost, group), more - 1
            ):
                return False
        return True

    def _decodes_without(self, lost: tuple[int, ...]) -> bool:
        kept = (group for at, group in enumerate(self._groups) if at not in lost)
        return decodes(self._code, frozenset[int]().union(*kept))
