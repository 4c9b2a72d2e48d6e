"""Grids and generalized quadrangles: geometries with no triangle. Their blocks are their lines."""

from itertools import combinations, product

from rackcodes.designs.design import MAX_INCIDENCES, Design, check_incidences
from rackcodes.designs.finite_field import FiniteField, finite_field, is_prime_power
from rackcodes.designs.graphs import require_girth_eight
from rackcodes.errors import CodeError, require

MAX_ORDER = 7

Vector = tuple[int, ...]


def grid(side: int, dimensions: int = 2) -> Design:
    """The cells of a cube with `side` cells to an edge, and its lines along every axis."""
    require(side >= 2 and dimensions >= 1, "a grid needs a side of at least 2, and an axis")
    check_incidences(side ** min(dimensions, MAX_INCIDENCES.bit_length()) * dimensions)
    cells = side**dimensions
    lines = tuple(
        tuple(range(start, start + side * stride, stride))
        for stride in (side**axis for axis in range(dimensions))
        for start in range(cells)
        if start // stride % side == 0
    )
    return Design(cells, lines)


def generalized_quadrangle(s: int, t: int) -> Design:
    """GQ(s, t): s + 1 points on a line, t + 1 lines through a point, (s + 1)(st + 1) points.

    The orders built are (s, 1), (q, q) and (q − 1, q + 1) for a prime power q, and their duals.
    """
    name = f"the generalized quadrangle of order ({s}, {t})"
    require(s >= 1 and t >= 1, f"{name} does not exist: both must be at least 1")
    low, high = sorted((s, t))
    if low == 1:
        design = grid(high + 1).dual()
    elif high - low in (0, 2) and is_prime_power(order := (low + high) // 2):
        require(order <= MAX_ORDER, f"{name} is too large; the limit is q = {MAX_ORDER}")
        design = _symplectic(finite_field(order), derived=low < high)
    else:
        raise CodeError(
            f"{name} is not one that is built here: (s, 1), (q, q), (q − 1, q + 1) "
            "for a prime power q, and their duals"
        )
    design = design if s <= t else design.dual()
    counts = (design.block_size(), design.replication(), design.points)
    require(counts == (s + 1, t + 1, (s + 1) * (s * t + 1)), f"{name} has the wrong counts")
    return require_girth_eight(design, name)


def _symplectic(field: FiniteField, derived: bool) -> Design:
    """W(q): the points of projective 3-space, and the lines on which an alternating form is zero.

    Payne's derivation keeps the points that are not collinear with a centre, and joins them by
    what is left of W(q)'s lines and by the lines of space through the centre.
    """
    vectors = product(range(field.order), repeat=4)
    points = [vector for vector in vectors if next(filter(None, vector), 0) == 1]

    def collinear(u: Vector, v: Vector) -> bool:
        return field.dot(u, (v[1], field.neg[v[0]], v[3], field.neg[v[2]])) == 0

    def line(u: Vector, v: Vector) -> frozenset[Vector]:
        sums = ([field.add[a][by[b]] for a, b in zip(u, v, strict=True)] for by in field.mul)
        return frozenset([v, *(_normal(field, vector) for vector in sums)])

    lines = {line(u, v) for u, v in combinations(points, 2) if collinear(u, v)}
    if derived:
        centre = points[0]
        points = [point for point in points if not collinear(centre, point)]
        lines = {each for each in lines if centre not in each} | {line(centre, p) for p in points}
    number = {point: index for index, point in enumerate(points)}
    blocks = (tuple(sorted(number[point] for point in each if point in number)) for each in lines)
    return Design(len(points), tuple(sorted(blocks)))


def _normal(field: FiniteField, vector: list[int]) -> Vector:
    """The multiple of a vector whose first non-zero coordinate is 1."""
    scale = field.mul[field.inv[next(filter(None, vector))]]
    return tuple(scale[coordinate] for coordinate in vector)
