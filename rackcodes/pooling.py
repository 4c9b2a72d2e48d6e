"""Summing the shares of several slots at one of them, so that only the sum travels on."""

from collections.abc import Mapping

import numpy as np

from rackcodes.assemble import send
from rackcodes.field import Matrix
from rackcodes.linalg import factor
from rackcodes.plan import Step


def pool(slot: int, shares: Mapping[int, Matrix]) -> Step:
    """The step at `slot` that yields the sum, over the slots, of each share times their symbols.

    It reads its own symbols directly. The others send as few symbols as their shares allow.
    """
    own = send(slot, shares[slot])
    factors = {at: factor(share) for at, share in shares.items() if at != slot and share.any()}
    if not factors:
        return own
    inputs = tuple(send(at, right) for at, (_, right) in factors.items())
    columns = [shares[slot][:, list(own.reads)], *(left for left, _ in factors.values())]
    return Step(slot, own.reads, inputs, np.hstack(columns))
