"""Moving a step's arithmetic towards its sources, so that less crosses each uplink.

A step computes a sum of terms, each a matrix times what one source sends. Where the terms that
come from one cluster, rack or node have a rank below their joint width, one of those sources
adds them up first and sends only that many symbols.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import factor, identity, matmul
from rackcodes.plan import Layout, Place, Plan, Step


class Term(NamedTuple):
    source: Step
    coefficients: Matrix
    """A column per symbol of the source's result."""


def add_up(slot: int, terms: Sequence[Term], layout: Layout) -> Step:
    """The step at `slot` that yields the sum of `terms`, summed on the way wherever that pays."""
    domains: dict[tuple[int, ...], list[Term]] = defaultdict(list)
    for term in terms:
        domains[_widest_apart(layout[term.source.slot], layout[slot])].append(term)
    here = domains.pop((), [])
    fetched = [term for group in domains.values() for term in _shorten(group, layout)]
    return join_terms(slot, here + fetched)


def join_terms(slot: int, terms: Sequence[Term]) -> Step:
    """The step at `slot` that fetches every term's source as it is, and reads its own symbols."""
    own = [term for term in terms if term.source.slot == slot and not term.source.inputs]
    fetched = [term for term in terms if term.source.slot != slot or term.source.inputs]
    columns = [
        coefficients if source.matrix is None else matmul(coefficients, source.matrix)
        for source, coefficients in own
    ]
    matrix = np.hstack(columns + [term.coefficients for term in fetched])
    return Step(
        slot,
        tuple(symbol for term in own for symbol in term.source.reads),
        tuple(term.source for term in fetched),
        None if np.array_equal(matrix, identity(len(matrix))) else matrix,
    )


def summed(plan: Plan, layout: Layout) -> Plan:
    """A plan with the same helpers and results, whose sums are placed for `layout`."""
    made: dict[Step, Step] = {}
    for step in plan.steps:
        sources = [made[source] for source in step.inputs]
        if step.matrix is None or len(sources) < 2:
            made[step] = Step(step.slot, step.reads, tuple(sources), step.matrix)
            continue
        if step.reads:
            sources.insert(0, Step(step.slot, step.reads))
        made[step] = add_up(step.slot, _split(step.matrix, sources), layout)
    return Plan(tuple(made[root] for root in plan.roots), plan.code_after)


def _widest_apart(there: Place, here: Place) -> tuple[int, ...]:
    """The largest failure domain that holds `there` but not `here`; empty on the same node."""
    for depth in range(len(there)):
        if there[depth] != here[depth]:
            return there[: depth + 1]
    return ()


def _shorten(terms: list[Term], layout: Layout) -> list[Term]:
    """One term with the same sum, if it is narrower than `terms` together."""
    if len(terms) == 1:
        return terms
    left, right = factor(np.hstack([term.coefficients for term in terms]))
    if not 0 < right.shape[0] < right.shape[1]:
        return terms
    sources = [term.source for term in terms]
    in_rack: dict[int, int] = defaultdict(int)
    for source in sources:
        in_rack[layout[source.slot].rack] += source.width
    lead = max(sources, key=lambda source: (in_rack[layout[source.slot].rack], source.width))
    return [Term(add_up(lead.slot, _split(right, sources), layout), left)]


def _split(matrix: Matrix, sources: Sequence[Step]) -> list[Term]:
    ends = np.cumsum([source.width for source in sources])
    return list(map(Term, sources, np.hsplit(matrix, ends[:-1])))
