"""Steiner systems S(2, r, n) and other balanced designs: n points in blocks of r."""

from itertools import combinations

from rackcodes.designs.combinations import combination_design
from rackcodes.designs.design import Design, check_incidences
from rackcodes.designs.finite_field import finite_field, is_prime_power
from rackcodes.designs.planes import affine_plane, projective_plane
from rackcodes.errors import require


def has_steiner_system(size: int, points: int) -> bool:
    """Whether `steiner_system` can construct this one."""
    return 2 <= size <= points and (
        size in (2, points)
        or (size == 3 and points % 6 in (1, 3))
        or (points == size * size and is_prime_power(size))
        or (points == size * size - size + 1 and is_prime_power(size - 1))
    )


def steiner_system(size: int, points: int) -> Design:
    """Blocks of `size` points, such that every pair of points is in exactly one."""
    name = f"Steiner system S(2,{size},{points})"
    require(2 <= size <= points, f"there is no {name}: a block has from 2 to all of the points")
    require(
        (points - 1) % (size - 1) == 0 and points * (points - 1) % (size * (size - 1)) == 0,
        f"there is no {name}: {size - 1} must divide {points - 1}, "
        f"and {size * (size - 1)} must divide {points * (points - 1)}",
    )
    require(
        has_steiner_system(size, points),
        f"the {name} is not one that is built here (pairs, triples, and planes of prime-power "
        "order); if it exists, give its blocks as the design",
    )
    check_incidences(points * (points - 1) // (size - 1))
    if size in (2, points):
        design = combination_design(points, size)
    elif size == 3:
        design = _triple_system(points)
    else:
        design = affine_plane(size) if points == size * size else projective_plane(size - 1)
    require(design.balance() == 1, f"the {name} holds a pair twice")
    return design


def balanced_design(size: int, points: int) -> Design:
    """A BIBD: the Steiner system if there is one here, or else one made of cosets in GF(n).

    The blocks of the latter are the translates of the cosets of a multiplicative subgroup of
    order r, or of order r − 1 with 0 added. Where −1 pairs the cosets off, half of them suffice.
    """
    if has_steiner_system(size, points):
        return steiner_system(size, points)
    require(2 <= size <= points, f"a block must have 2 to {points} points, not {size}")
    orders = [order for order in (size, size - 1) if (points - 1) % order == 0]
    require(
        is_prime_power(points) and orders,
        f"no BIBD of {points} points in blocks of {size} is built here: it takes a Steiner system, "
        "or a prime power n with r or r − 1 dividing n − 1",
    )
    field, order = finite_field(points), orders[0]
    subgroup = [x for x in range(1, points) if field.power(x, order) == 1]
    blocks: list[tuple[int, ...]] = []
    met: set[int] = set()
    for leader in range(1, points):
        if leader not in met:
            coset = [field.mul[leader][x] for x in subgroup]
            met.update(coset, (field.neg[x] for x in coset))
            base = coset if order == size else [0, *coset]
            blocks += [tuple(sorted(shift[x] for x in base)) for shift in field.add]
    design = Design(points, tuple(blocks))
    design.balance()
    return design


def _triple_system(points: int) -> Design:
    """Bose's construction for 6t + 3 points and Skolem's for 6t + 1.

    Both lay the points in three rows, and join two points of a row with "half their sum" in the
    next. Skolem's has one more point, for the pairs that halving in an even modulus misses.
    """
    width, extra = divmod(points, 3)

    def at(row: int, column: int) -> int:
        return row % 3 * width + column

    def middle(x: int, y: int) -> int:
        total = (x + y) % width
        return (total + total % 2 * width) // 2

    upright = width // 2 if extra else width
    blocks = [(at(0, x), at(1, x), at(2, x)) for x in range(upright)]
    for row in range(3):
        blocks += [
            (at(row, x), at(row, y), at(row + 1, middle(x, y)))
            for x, y in combinations(range(width), 2)
        ]
        blocks += [
            (points - 1, at(row, x), at(row + 1, x - upright)) for x in range(upright, width)
        ]
    return Design(points, tuple(sorted(tuple(sorted(block)) for block in blocks)))
