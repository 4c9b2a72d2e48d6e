"""The local reconstruction code of Windows Azure Storage (Huang and others, 2012).

The k data slots form `groups` groups, each with a local parity that is its plain sum, and
`parities` global parities cover all data. Slots are numbered data, local, global. A data slot or
local parity is rebuilt from its group, a global parity from all data. Any `parities` + 1 slots
may be lost.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rackcodes.analysis.survival import nodes_survived
from rackcodes.bounds.classical import locality_limit, singleton
from rackcodes.code import Code, Groups, check_size, even_groups, split_evenly
from rackcodes.components.mds import cauchy
from rackcodes.errors import require
from rackcodes.family import Bound, Family
from rackcodes.gf.field import EXP, INV, MUL, Matrix
from rackcodes.gf.linalg import block_diagonal, identity
from rackcodes.plan import Step
from rackcodes.quorum import Quorum
from rackcodes.repair.assemble import rebuild

_LINES = 17
"""GF(256) is 17 lines over GF(16), which meet only in zero and have 15 other points each."""


def build(k: int, groups: int, parities: int) -> Code:
    require(1 <= groups <= k, f"azure-lrc needs 1 ≤ groups ≤ k, not groups={groups}, k={k}")
    require(parities >= 1, "azure-lrc needs parities ≥ 1")
    n = k + groups + parities
    check_size(n, 1)
    members = split_evenly(k, groups)
    sums = block_diagonal([np.ones((1, len(group)), dtype=np.uint8) for group in members])
    generator = np.vstack([identity(k), sums, _global_rows(members, parities)])
    circles = [(*group, k + at) for at, group in enumerate(members)]
    helpers = {slot: set(circle) - {slot} for circle in circles for slot in circle}
    plans = tuple(
        rebuild(generator, 1, lost, [Step(s, (0,)) for s in sorted(helpers.get(lost, range(k)))])
        for lost in range(n)
    )
    racks, collector = even_groups(n, 1), Quorum.any_of(range(n), n - parities - 1)
    return Code("azure-lrc", generator, 1, racks, plans, loose=True, collector=collector)


def _global_rows(members: Groups, parities: int) -> Matrix:
    """Up to two parities are x and x², with each group's points x on a line of its own.

    That code decodes every loss that any code of its shape can. Larger ones split the first
    parity of a Cauchy code among the groups, which keeps its distance.
    """
    if parities <= 2 and len(members) <= _LINES and len(members[0]) <= 255 // _LINES:
        x = EXP[[at + _LINES * i for at, group in enumerate(members) for i in range(len(group))]]
        return np.vstack([x, MUL[x, x]])[:parities]
    rows = cauchy(parities + 1, sum(map(len, members)))
    scaled: Matrix = MUL[rows[1:], INV[rows[0]]]
    return scaled


def bounds(code: Code, k: int, groups: int, **_others: object) -> list[Bound]:
    survived = nodes_survived(code).count
    limit = locality_limit(code.slots, k, -(-k // groups))
    return [
        Bound("nodes survived, locality", Fraction(limit), Fraction(survived)),
        singleton(code, survived),
    ]


def candidates(_clusters: int, racks: int, nodes_per_rack: int) -> Iterator[str]:
    for k, groups, parities in [(4, 2, 1), (6, 2, 2), (10, 2, 2), (12, 2, 2)]:
        if k + groups + parities <= racks * nodes_per_rack:
            yield f"k={k},groups={groups},parities={parities}"


FAMILY = Family(
    "azure-lrc",
    "Azure's local reconstruction code: a parity per group of data, and global parities.",
    build,
    presets={"azure-lrc": "k=12,groups=2,parities=2"},
    bounds=bounds,
    candidates=candidates,
)
