"""The general planner: repair of any loss under any code, from the generator alone.

The lost rows are X · (the rows at hand), and X is free up to the parity checks among those rows.
That freedom is spent from the outside in: first to do without whole clusters, then whole racks,
then single symbols, the farthest first. What is left of X says what each helper sends.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rackcodes.code import Code
from rackcodes.errors import Unrecoverable
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import express, factor, identity, left_null_space, matmul, rank, row_reduce
from rackcodes.plan import Layout, Plan, Step
from rackcodes.repair.assemble import hand_out, send
from rackcodes.repair.summing import Term, add_up, join_terms


def plan_by_rank(
    code: Code, lost: frozenset[int], available: frozenset[int], layout: Layout
) -> Plan:
    """The cheapest of one download per rack with a lost slot, one per cluster, and one in all."""
    helpers, targets = sorted(available), sorted(lost)
    rows = code.rows(helpers)
    solution = express(code.rows(targets), rows) if helpers else None
    if solution is None:
        raise Unrecoverable(
            f"{code.name} cannot rebuild slots {targets} from slots {helpers}: too much is lost"
        )
    checks = left_null_space(rows)
    solution_of = dict(zip(targets, np.vsplit(solution, len(targets)), strict=True))

    def download(slots: Sequence[int]) -> list[Step]:
        choice = _Choice(code.alpha, helpers, np.vstack([solution_of[s] for s in slots]), checks)
        return _shared_download(code, slots, choice, layout)

    sharings = dict.fromkeys(
        [
            _grouped(targets, lambda slot: layout[slot].rack),
            _grouped(targets, lambda slot: layout[slot].cluster),
            (tuple(targets),),
        ]
    )
    plans = [Plan(tuple(root for slots in each for root in download(slots))) for each in sharings]
    return min(plans, key=lambda plan: plan.cost(layout))


def table_by_rank(code: Code) -> tuple[Plan, ...]:
    """The general planner's plan for each single slot of the code's own shape."""
    everyone = frozenset(range(code.slots))
    return tuple(
        plan_by_rank(code, frozenset([slot]), everyone - {slot}, code.layout)
        for slot in range(code.slots)
    )


class _Choice:
    """A solution X, and the parity checks that may still be added to its rows."""

    def __init__(self, alpha: int, helpers: list[int], solution: Matrix, checks: Matrix) -> None:
        self.helpers = helpers
        self._columns = {s: range(at * alpha, (at + 1) * alpha) for at, s in enumerate(helpers)}
        self._solution = solution
        self._checks = checks

    def share(self, slot: int) -> Matrix:
        return self._solution[:, self._columns[slot]]

    def do_without(self, slots: Iterable[int]) -> None:
        """Stop using these slots for good, if all of them can be spared."""
        columns = self._columns_of(slots)
        solution, checks = self._eliminate(columns)
        if not solution[:, columns].any():
            self._solution, self._checks = solution, checks

    def use_least(self, slots: Iterable[int]) -> None:
        """Spare as many symbols of these slots as can be, the last ones first."""
        self._solution, self._checks = self._eliminate(self._columns_of(slots)[::-1])

    def _columns_of(self, slots: Iterable[int]) -> list[int]:
        return [column for slot in slots for column in self._columns[slot]]

    def _eliminate(self, columns: list[int]) -> tuple[Matrix, Matrix]:
        front = self._checks[:, columns]
        if not front.any():
            return self._solution, self._checks
        reduced, pivots = row_reduce(np.hstack([front, self._checks]), len(columns))
        spent, left = np.vsplit(reduced[:, len(columns) :], [len(pivots)])
        return self._solution ^ matmul(self._solution[:, columns][:, pivots], spent), left


def _shared_download(
    code: Code, lost: Sequence[int], choice: _Choice, layout: Layout
) -> list[Step]:
    """A root per lost slot. One of them downloads for all, and hands each mate its chunk."""
    crowd = Counter(layout[slot].rack for slot in lost)
    hub = max(lost, key=lambda slot: crowd[layout[slot].rack])
    _prefer_near(code, lost, hub, choice, layout)
    terms = [_term(code, s, share) for s in choice.helpers if (share := choice.share(s)).any()]
    if not terms:
        raise Unrecoverable(f"slots {list(lost)} of {code.name} hold nothing to rebuild")
    shared = add_up(hub, terms, layout) if code.sums_in_racks else join_terms(hub, terms)
    return [shared] if len(lost) == 1 else list(hand_out(shared, lost))


def _prefer_near(
    code: Code, lost: Sequence[int], hub: int, choice: _Choice, layout: Layout
) -> None:
    home = layout[hub]
    wanted = code.rows(lost)

    def worth(slots: tuple[int, ...]) -> tuple[int, int]:
        """First by how much of the lost chunks these slots know alone, then by their number."""
        rows = code.rows(slots)
        return rank(rows) - rank(np.vstack([rows, wanted])), len(slots)

    far = [s for s in choice.helpers if layout[s].cluster != home.cluster]
    near = [s for s in choice.helpers if s not in far and layout[s].rack != home.rack]
    mates = [s for s in choice.helpers if layout[s].rack == home.rack]
    for cluster in sorted(_grouped(far, lambda slot: layout[slot].cluster), key=len):
        choice.do_without(cluster)
    for zone in (far, near):
        racks = sorted(_grouped(zone, lambda slot: layout[slot].rack), key=worth, reverse=True)
        for rack in reversed(racks):
            choice.do_without(rack)
        choice.use_least(slot for rack in racks for slot in rack)
    choice.use_least(sorted(mates, key=lambda slot: layout[slot].node != home.node))


def _term(code: Code, slot: int, share: Matrix) -> Term:
    if not code.sums_in_racks:
        used = share.any(axis=0)
        return Term(send(slot, identity(code.alpha)[used]), share[:, used])
    left, right = factor(share)
    return Term(send(slot, right), left)


def _grouped(slots: Iterable[int], key: Callable[[int], int]) -> tuple[tuple[int, ...], ...]:
    groups = defaultdict(list)
    for slot in slots:
        groups[key(slot)].append(slot)
    return tuple(map(tuple, groups.values()))
