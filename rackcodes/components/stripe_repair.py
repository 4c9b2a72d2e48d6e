"""The repair of Construction 5.1: a rule for each node, and a plan for each whole group.

Both are worked out on the stripes, which are small, and hold for any basis of the whole code.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rackcodes.code import Code, even_groups
from rackcodes.components.regenerating import Regenerating
from rackcodes.components.stripes import Stripes
from rackcodes.errors import Unrecoverable
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import express, identity, inverse, kron, matmul
from rackcodes.plan import Plan, Step
from rackcodes.repair.assemble import hand_out, sum_at
from rackcodes.repair.by_rule import with_rules
from rackcodes.rule import Need, Offer, Rule


def with_repair(code: Code, stripes: Stripes, regenerating: Regenerating) -> Code:
    system, groups = stripes.system, range(stripes.system.n)
    if system.m > 1 and (system.k < system.n or not system.local):
        code = replace(code, plans=tuple(group_plan(stripes, regenerating, g) for g in groups))
    return with_rules(code, (rule for g in groups for rule in node_rules(stripes, regenerating, g)))


def node_rules(stripes: Stripes, code: Regenerating, group: int) -> Iterator[Rule]:
    """A node takes the chunks of any ℓ mates, and β symbols from each of d other groups.

    A group offers its help for each regenerating stripe. The mates cancel the MDS stripes out of
    the lost node, which leaves one sum of the others, and so one sum of those offers is sent.
    """
    m, local = stripes.system.m, stripes.system.local
    slots = even_groups(code.n, m)
    offers = {
        helper: Offer.of(slots[helper], kron(stripes.unmix[: m - local], code.sends(helper, group)))
        for helper in code.others(group)
    }
    remote = code.needs(group, offers)
    chunks = [Offer((slot,), tuple(range(stripes.alpha))) for slot in slots[group]]
    for node, lost in enumerate(slots[group]):
        mates = Need(local, (*chunks[node + 1 :], *chunks[:node]))
        yield Rule(lost, (*remote, mates) if local else remote)


def group_plan(stripes: Stripes, code: Regenerating, group: int) -> Plan:
    """Rebuild a group from one download of (m−ℓ)dβ + ℓkα symbols, shared by its nodes."""
    n, m, alpha = code.n, stripes.system.m, stripes.alpha
    helpers = sorted(code.others(group)[: code.d])
    sent, decoder = _regenerate(code, group, helpers)
    mix = inverse(stripes.unmix)
    asked: dict[int, list[Matrix]] = {}
    used: dict[int, list[Matrix]] = {}
    for j in range(m):
        if j in stripes.mds_stripes:
            sources = sorted((group + 1 + at) % n for at in range(stripes.system.k))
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
    return Plan(hand_out(shared, range(group * m, (group + 1) * m)))


def _shares(group: int, m: int, combination: Matrix) -> dict[int, Matrix]:
    return dict(enumerate(np.hsplit(combination, m), group * m))


def _regenerate(
    code: Regenerating, lost: int, helpers: Sequence[int]
) -> tuple[list[Matrix], Matrix]:
    """What each helper sends of a regenerating stripe, and the matrix that rebuilds it."""
    sent = [code.sends(helper, lost) for helper in helpers]
    return sent, _solve(code.generator, lost, helpers, sent)


def _solve(stripe: Matrix, lost: int, helpers: Sequence[int], sent: Sequence[Matrix]) -> Matrix:
    held = stripe.reshape(-1, sent[0].shape[1], stripe.shape[1])
    received = [matmul(rows, held[helper]) for helper, rows in zip(helpers, sent, strict=True)]
    solution = express(held[lost], np.vstack(received))
    if solution is None:
        raise Unrecoverable(f"groups {list(helpers)} do not determine group {lost}")
    return solution
