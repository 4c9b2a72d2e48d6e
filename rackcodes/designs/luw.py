"""The graphs of Lazebnik, Ustimenko and Woldar (LBFR, Definition 8).

With S ⊆ GF(q) and T ⊆ GF(q²), a line [ℓ₁, ℓ₂, ℓ₃] in T × GF(q²) × GF(q) holds the point
(p₁, p₂, p₃) in S × GF(q²) × GF(q) when

    p₂ − ℓ₂ = p₁ℓ₁   and   p₃ − ℓ₃ = ℓ̄₁p₂ + ℓ₁p̄₂,   where x̄ = x^q.

LBFR prints the second rule with p₁ and ℓ₂ in place of ℓ₁ and p₂. That leaves 6-cycles for some
sets T, such as all of GF(9), so it is not used, and every graph's girth is checked.
"""

from collections.abc import Sequence
from itertools import product

from rackcodes.designs.design import Design, check_incidences
from rackcodes.designs.finite_field import finite_field, is_prime_power
from rackcodes.designs.graphs import require_girth_eight
from rackcodes.errors import require


def luw_graph(q: int, line_size: int, slopes: Sequence[int]) -> Design:
    """The q³·|T| lines as blocks of |S| = `line_size` points. `slopes` is T."""
    require(q % 2 and is_prime_power(q), f"an LUW graph needs an odd prime power q, not {q}")
    require(1 <= line_size <= q, f"an LUW graph has 1 to q = {q} points on a line")
    require(
        slopes and len(set(slopes) & set(range(q * q))) == len(slopes),
        f"an LUW graph has 1 to q² = {q * q} lines through a point, of different slopes",
    )
    check_incidences(q**3 * len(slopes) * line_size)
    field = finite_field(q * q)
    add, mul, elements = field.add, field.mul, range(q * q)
    bar = [field.power(x, q) for x in elements]
    subfield = [x for x in elements if bar[x] == x]
    firsts = subfield[:line_size]
    number = {point: index for index, point in enumerate(product(firsts, elements, subfield))}

    def point_on(l1: int, l2: int, l3: int, p1: int) -> int:
        p2 = add[l2][mul[p1][l1]]
        return number[p1, p2, add[l3][add[mul[bar[l1]][p2]][mul[l1][bar[p2]]]]]

    lines = tuple(
        tuple(point_on(l1, l2, l3, p1) for p1 in firsts)
        for l1, l2, l3 in product(slopes, elements, subfield)
    )
    return require_girth_eight(Design(len(number), lines), "the LUW graph")
