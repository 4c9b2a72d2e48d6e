"""The product code [n, k] × [m, ℓ]: Section II-A of Prakash, Abdrashitov and Médard.

Each of n groups stores a word of an [m, ℓ] MDS code, and like nodes of the groups a word of an
[n, k] one. Any ℓ nodes of a group rebuild another, so nothing crosses between groups (d = 0).
"""

from collections.abc import Iterator
from fractions import Fraction

from rackcodes.bounds.clustered import System, file_size
from rackcodes.code import Code, check_size
from rackcodes.components.mds import mds
from rackcodes.errors import require
from rackcodes.families.clustered import Over, grouped, shapes
from rackcodes.family import Bound, Family
from rackcodes.gf.linalg import kron
from rackcodes.repair.by_rule import with_rules
from rackcodes.rule import Need, Offer, Rule


def build(n: int, k: int, m: int, l_: int, over: Over = "racks") -> Code:
    require(1 <= k <= n, f"a product code needs 1 ≤ k ≤ n, not n={n}, k={k}")
    require(1 <= l_ < m, f"a product code needs 1 ≤ l < m, not m={m}, l={l_}")
    check_size(n * m, 1)
    code = grouped(kron(mds(n, k), mds(m, l_)), n, m, over, k, l_)
    chunks = [Offer((slot,), (0,)) for slot in range(code.slots)]

    def rule(lost: int) -> Rule:
        first = lost - lost % m
        mates = tuple(chunks[first + (lost + offset) % m] for offset in range(1, m))
        return Rule(lost, (Need(l_, mates),))

    return with_rules(code, map(rule, range(code.slots)))


def bounds(code: Code, n: int, k: int, m: int, l_: int, **_: object) -> list[Bound]:
    limit = file_size(System(n, k, 0, m, l_), 1, 0)
    return [Bound("file size, Clustered (5)", limit, Fraction(code.data_symbols))]


def candidates(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    for n, m, over in shapes(clusters, racks, nodes):
        for k in range(n - 1, max(n - 3, 0), -1):
            yield f"n={n},k={k},m={m},l={m - 1},over={over}"


FAMILY = Family(
    "product",
    "One MDS code inside each rack and another across them, so that a node is rebuilt in its rack "
    "(Prakash, Abdrashitov and Médard, Section II-A).",
    build,
    {"product": "n=4,k=3,m=4,l=3"},
    bounds,
    candidates,
)
