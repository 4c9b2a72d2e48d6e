"""The repair plans of Construction 5.1, for one node and for a whole group.

They are solved on the stripes, which are small, and hold for any basis of the whole code.
"""

from collections.abc import Sequence

import numpy as np

from rackcodes.components.regenerating import Regenerating
from rackcodes.components.stripes import Stripes
from rackcodes.errors import Unrecoverable, require
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import express, identity, inverse, kron, matmul
from rackcodes.plan import Plan, Step
from rackcodes.repair.assemble import sum_at

ALTERNATIVES = 3
"""The most plans that the table holds for one slot."""


def repair_table(stripes: Stripes, code: Regenerating) -> tuple[Plan, ...]:
    """Plans for each slot, with helpers in rotation, and a plan for each group."""
    n, m, system = stripes.system.n, stripes.system.m, stripes.system
    plans = []
    for slot in range(n * m):
        group, node = divmod(slot, m)
        choices = dict.fromkeys(
            (_others(node, m, system.local, turn), _others(group, n, system.d, turn))
            for turn in range(ALTERNATIVES)
        )
        plans += [node_plan(stripes, code, slot, mates, helpers) for mates, helpers in choices]
    if m > 1 and (system.k < n or not system.local):
        plans += [group_plan(stripes, code, group) for group in range(n)]
    return tuple(plans)


def node_plan(
    stripes: Stripes, code: Regenerating, lost: int, mates: Sequence[int], helpers: Sequence[int]
) -> Plan:
    """Rebuild a slot from ℓ `mates`, numbered within its group, and from d `helpers` groups."""
    m, local, alpha = stripes.system.m, stripes.system.local, stripes.alpha
    group, node = divmod(lost, m)
    require(
        len(set(mates) & set(range(m)) - {node}) == len(mates) == local
        and len(set(helpers) & set(range(code.n)) - {group}) == len(helpers) == code.d,
        f"a repair takes {local} other nodes of the group and {code.d} other groups",
    )
    # The weights of the sum of these ℓ+1 nodes in which only the regenerating stripes remain.
    rows = stripes.unmix[: m - local]
    unused = [other for other in range(m) if other not in mates]
    weights = matmul(inverse(rows[:, unused])[[unused.index(node)]], rows)
    sent, decoder = _regenerate(code, group, helpers)
    remote = [
        sum_at(helper * m + node, _shares(helper, m, kron(weights, combination)))
        for helper, combination in zip(helpers, sent, strict=True)
    ]
    near = [Step(group * m + mate, tuple(range(alpha))) for mate in mates]
    matrix = np.hstack([decoder, kron(weights[:, list(mates)], identity(alpha))])
    return Plan((Step(lost, (), (*remote, *near), matrix),))


def group_plan(stripes: Stripes, code: Regenerating, group: int) -> Plan:
    """Rebuild a group from one download of (m−ℓ)dβ + ℓkα symbols, shared by its nodes."""
    n, m, alpha = code.n, stripes.system.m, stripes.alpha
    helpers = _others(group, n, code.d)
    sent, decoder = _regenerate(code, group, helpers)
    mix = inverse(stripes.unmix)
    asked: dict[int, list[Matrix]] = {}
    used: dict[int, list[Matrix]] = {}
    for j in range(m):
        if j in stripes.mds_stripes:
            sources = _others(group, n, stripes.system.k)
            combinations = [identity(alpha)] * len(sources)
            solution = _solve(stripes.mds_stripes[j], group, sources, combinations)
        else:
            sources, combinations, solution = helpers, sent, decoder
        parts = np.hsplit(solution, len(sources))
        for source, combination, part in zip(sources, combinations, parts, strict=True):
            asked.setdefault(source, []).append(kron(stripes.unmix[[j]], combination))
            used.setdefault(source, []).append(kron(mix[:, [j]], part))
    inputs = tuple(
        sum_at(source * m + group % m, _shares(source, m, np.vstack(rows)))
        for source, rows in asked.items()
    )
    shared = Step(group * m, (), inputs, np.hstack([p for parts in used.values() for p in parts]))
    first, *rest = (Step(shared.slot, (), (shared,), p) for p in np.vsplit(identity(m * alpha), m))
    return Plan((first, *(Step(group * m + t, (), (pick,)) for t, pick in enumerate(rest, 1))))


def _others(own: int, total: int, count: int, turn: int = 0) -> tuple[int, ...]:
    """`count` numbers below `total` other than `own`, starting `turn` places after the next."""
    return tuple(sorted((own + 1 + (turn + i) % (total - 1)) % total for i in range(count)))


def _shares(group: int, m: int, combination: Matrix) -> dict[int, Matrix]:
    return dict(enumerate(np.hsplit(combination, m), group * m))


def _regenerate(
    code: Regenerating, lost: int, helpers: Sequence[int]
) -> tuple[list[Matrix], Matrix]:
    """What each helper sends of a regenerating stripe, and the matrix that rebuilds it."""
    sent = [code.sends(helper, lost, helpers) for helper in helpers]
    return sent, _solve(code.generator, lost, helpers, sent)


def _solve(stripe: Matrix, lost: int, helpers: Sequence[int], sent: Sequence[Matrix]) -> Matrix:
    held = stripe.reshape(-1, sent[0].shape[1], stripe.shape[1])
    received = [matmul(rows, held[helper]) for helper, rows in zip(helpers, sent, strict=True)]
    solution = express(held[lost], np.vstack(received))
    if solution is None:
        raise Unrecoverable(f"groups {list(helpers)} do not determine group {lost}")
    return solution
