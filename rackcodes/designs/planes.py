"""Projective and affine planes over GF(q)."""

from rackcodes.designs.design import Design, check_incidences
from rackcodes.designs.finite_field import finite_field


def affine_plane(order: int) -> Design:
    """The resolvable (q², q, 1) design. The point (x, y) is numbered x·q + y.

    Each run of q blocks is a parallel class: first the lines x = c, then y = m·x + c for each m.
    """
    field = finite_field(order)
    check_incidences(order * order * (order + 1))
    elements = range(order)
    upright = [tuple(x * order + y for y in elements) for x in elements]
    sloped = [
        tuple(x * order + field.add[field.mul[slope][x]][offset] for x in elements)
        for slope in elements
        for offset in elements
    ]
    return Design(order * order, (*upright, *sloped))


def projective_plane(order: int) -> Design:
    """The (q² + q + 1, q + 1, 1) design: the affine plane, and a point where parallels meet."""
    affine = affine_plane(order)
    lines = [(*line, affine.points + index // order) for index, line in enumerate(affine.blocks)]
    points = affine.points + order + 1
    return Design(points, (*lines, tuple(range(affine.points, points))))
