"""Building blocks for plans. A family says what each helper sends; the rest is solved for."""

from collections.abc import Mapping, Sequence

import numpy as np

from rackcodes.errors import Unrecoverable
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import express, factor, identity, matmul
from rackcodes.plan import Plan, Step
from rackcodes.repair.summing import Term, join_terms


def send(slot: int, combination: Matrix) -> Step:
    """The step that yields `combination` (α columns) of a slot's symbols, reading no others."""
    used = np.flatnonzero(combination.any(axis=0))
    matrix = np.ascontiguousarray(combination[:, used])
    plain = np.array_equal(matrix, identity(len(used)))
    return Step(slot, tuple(used.tolist()), (), None if plain else matrix)


def sum_at(slot: int, shares: Mapping[int, Matrix]) -> Step:
    """The step at `slot` that yields the sum, over the slots, of each share times their symbols.

    It reads its own symbols directly. The others send as few symbols as their shares allow.
    """
    factors = {at: factor(share) for at, share in shares.items() if at == slot or share.any()}
    return join_terms(slot, [Term(send(at, right), left) for at, (left, right) in factors.items()])


def yields(generator: Matrix, alpha: int, step: Step) -> Matrix:
    """What a step's result is, as rows over the generator's columns."""
    read = generator[[step.slot * alpha + symbol for symbol in step.reads]]
    rows = np.vstack([read, *(yields(generator, alpha, source) for source in step.inputs)])
    return rows if step.matrix is None else matmul(step.matrix, rows)


def combine(
    generator: Matrix, alpha: int, slot: int, inputs: Sequence[Step], wanted: Matrix
) -> Step:
    """The step at `slot` that makes the rows `wanted` out of `inputs`."""
    rows = np.vstack([wanted[:0], *(yields(generator, alpha, source) for source in inputs)])
    matrix = express(wanted, rows)
    if matrix is None:
        raise Unrecoverable(f"what the helpers send does not determine what slot {slot} needs")
    plain = np.array_equal(matrix, identity(len(rows)))
    return Step(slot, (), tuple(inputs), None if plain else matrix)


def rebuild(generator: Matrix, alpha: int, lost: int, inputs: Sequence[Step]) -> Plan:
    """The plan in which the lost slot fetches `inputs` and solves for its chunk."""
    wanted = generator[lost * alpha : (lost + 1) * alpha]
    return Plan((combine(generator, alpha, lost, inputs, wanted),))


def hand_out(shared: Step, lost: Sequence[int]) -> tuple[Step, ...]:
    """A root for each of `lost`, given a step at one of them that yields their chunks in order."""
    picks = np.vsplit(identity(shared.width), len(lost))
    chunks = [Step(shared.slot, (), (shared,), pick) for pick in picks]
    return tuple(
        chunk if slot == shared.slot else Step(slot, (), (chunk,))
        for slot, chunk in zip(lost, chunks, strict=True)
    )
