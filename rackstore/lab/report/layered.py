"""Figures 1, 4, 5 and 7 of the Layered paper."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from rackcodes.bounds.layered import (
    Point,
    cut_set_curve,
    layered_point,
    layered_points,
    mbr_point,
    msr_point,
)
from rackstore.lab.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Plate,
    name_point,
    panels,
    svg,
    trace,
)

_ROOTS = range(2, 31)
_WIDE = [(24, 23, 23), (24, 22, 23), (24, 16, 23), (24, 21, 21), (24, 18, 21), (24, 12, 21)]


def plates() -> Iterator[Plate]:
    yield Plate(
        "Figure 1: layered codes between the extremes",
        "In an [n, k, d] code any k of n nodes decode and any d repair. No code lies below the "
        "cut-set bound, and mixing the two extreme codes gives the dotted line. Layered codes with "
        "blocks of r = 3 or 4 nodes beat that line, though their helpers only copy stored bytes.",
        _plot([(9, 7, 8)], 1, 4),
    )
    yield Plate(
        "Figure 4: on the cut-set bound",
        "With k = d = n − 1, the code with r = n − 1 lies on the bound, as do the two ends.",
        _plot([(4, 3, 3), (8, 7, 7)], 2, 3.6),
    )
    yield Plate(
        "Figure 5: the best of both as k grows",
        "Here k = d = n − 1, and both axes are scaled by k. With blocks of r = √k nodes, layered "
        "codes approach the corner of least storage and least traffic, which mixing never does.",
        _asymptote(),
    )
    yield Plate(
        "Figure 7: twenty-four nodes",
        "Layered codes do best when all other nodes help (top row) and k is large. With fewer "
        "helpers or a smaller k they fall behind simple mixing. The pairs (k, d) are chosen here.",
        _plot(_WIDE, 3, 6),
    )


def _plot(systems: Sequence[tuple[int, int, int]], columns: int, height: float) -> str:
    figure, grid = panels(columns, len(systems) // columns, height)
    for axes, (n, k, d) in zip(grid, systems, strict=True):
        points = layered_points(n, k, d)
        trace(axes, cut_set_curve(k, d), "--", BLUE, "cut-set bound")
        trace(axes, [msr_point(k, d), mbr_point(k, d)], ":", GREY, "mixing MSR and MBR")
        trace(axes, points.values(), "o-" if n < 10 else ".-", ORANGE, "layered codes")
        for r, point in points.items() if n < 10 else ():
            name_point(axes, point, f"r = {r}", 6, 3)
        axes.set_title(f"[n, k, d] = [{n}, {k}, {d}]")
        axes.margins(0.1)
        axes.set_ylim(0, min(axes.get_ylim()[1], 3 * float(msr_point(k, d).bandwidth)))
        axes.locator_params(nbins=5)
    figure.supxlabel("share of the file on a node, α/M", fontsize=10)
    figure.supylabel("share sent by each helper, β/M", fontsize=10)
    grid[0].legend()
    return svg(figure)


def _asymptote() -> str:
    def scaled(k: int, point: Point) -> tuple[Fraction, Fraction]:
        return k * point.storage, k * point.bandwidth

    figure, (axes,) = panels(height=4)
    layered = {r * r: scaled(r * r, layered_point(r * r + 1, r * r, r * r, r)) for r in _ROOTS}
    trace(axes, [(1, 1.05), (1, 0), (2.05, 0)], "--", BLUE, "outer bound")
    trace(axes, [(1, 1), (2, 0)], ":", GREY, "mixing MSR and MBR")
    trace(axes, [scaled(k, mbr_point(k, k)) for k in layered], "s", GREEN, "MBR codes as k grows")
    trace(axes, layered.values(), "o-", ORANGE, "layered codes as k grows")
    for k in 9, 25, 100:
        name_point(axes, layered[k], f"k = {k}", 7, -7)
    axes.set(xlabel="storage, kα/M", ylabel="sent by each helper, kβ/M")
    axes.legend()
    return svg(figure)
