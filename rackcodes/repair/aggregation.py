"""Summing the shares of several slots at one of them, so that only the sum travels on."""

from collections.abc import Mapping

from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import factor
from rackcodes.plan import Step
from rackcodes.repair.assemble import send
from rackcodes.repair.summing import Term, join_terms


def pool(slot: int, shares: Mapping[int, Matrix]) -> Step:
    """The step at `slot` that yields the sum, over the slots, of each share times their symbols.

    It reads its own symbols directly. The others send as few symbols as their shares allow.
    """
    factors = {at: factor(share) for at, share in shares.items() if at == slot or share.any()}
    return join_terms(slot, [Term(send(at, right), left) for at, (left, right) in factors.items()])
