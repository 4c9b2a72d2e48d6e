"""Figures 2, 3, 4 and 6 of the Clustered paper."""

from collections.abc import Iterator
from functools import cache
from statistics import fmean

from rackcodes.bounds import clustered as paper
from rackcodes.bounds.clustered import System
from rackcodes.registry import build_code
from rackcodes.repair.functional import decay
from rackstore.lab.report.drawing import (
    BLUE,
    COLOURS,
    CROSS_RACK,
    GREEN,
    GREY,
    ORANGE,
    OVERHEAD,
    Plate,
    name_point,
    panels,
    svg,
    trace,
)

_REPAIRS, _TRIALS, _SMOOTHED = 30, 8, 5
_LIMITS = (
    ("(a) symbols from each rack mate", "γ", "gamma={}", (4, 3)),
    ("(b) nodes used in a helper rack", "ℓ′", "gamma=8,helper_nodes={},helper_gamma=4", (3, 2)),
    ("(c) symbols from each of those", "γ′", "gamma=8,helper_nodes=3,helper_gamma={}", (4, 3)),
)
"""Each panel's title, its parameter, and that parameter's value on its bound and below."""


def plates() -> Iterator[Plate]:
    yield from (_trade_off(), _decay(), _local_helpers(), _three_options())


def _trade_off() -> Plate:
    figure, (axes,) = panels()
    for m, colour in zip((1, 2, 3, 5, 10), COLOURS, strict=False):
        label = "m = 1, an ordinary regenerating code" if m == 1 else f"m = {m} nodes per rack"
        trace(axes, paper.trade_off(System(5, 4, 4, m, m - 1)), "o-", colour, label)
    axes.set(xlabel=OVERHEAD, ylabel=CROSS_RACK)
    axes.legend()
    return Plate(
        "Figure 2: larger racks make cheap repair cheaper",
        "Five racks, of which any four hold the file and all others help a repair, as do the lost "
        "node's rack mates. The more nodes a rack has, the less storage it costs to bring the "
        "traffic between racks down to one byte per byte.",
        svg(figure),
    )


def _decay() -> Plate:
    figure, grid = panels(3, height=3.2)
    for axes, (title, symbol, settings, values) in zip(grid, _LIMITS, strict=True):
        for value, colour in zip(values, COLOURS, strict=False):
            label = f"{symbol} = {value}" + (", the bound" if value == values[0] else ", below it")
            trace(axes, _decoding(settings.format(value)), ".-", colour, label)
        axes.set(title=title, xlabel="repairs so far", ylim=(-0.05, 1.05))
        axes.legend(loc="lower left")
    grid[0].set_ylabel("chance that two racks decode")
    return Plate(
        "Figure 3: random network codes decay below the bounds",
        "Nodes of clustered-rlnc are rebuilt one after another with random coefficients and no "
        "check. With as much traffic inside racks as the bounds ask, the file stays readable; with "
        f"less, reads soon fail. Simulated over GF(256): {_TRIALS} runs, averaged over "
        f"{_SMOOTHED} repairs at a time. The store checks every repair by rank.",
        svg(figure),
    )


@cache
def _decoding(settings: str) -> list[tuple[float, float]]:
    chances = decay(build_code(f"clustered-rlnc:{settings}"), _REPAIRS, _TRIALS)
    ends = range(0, _REPAIRS + 1, _SMOOTHED)
    return [(end, fmean(chances[max(end - _SMOOTHED + 1, 0) : end + 1])) for end in ends]


def _local_helpers() -> Plate:
    m, d, beta = 10, 11, 2
    systems = list(enumerate(System(12, 8, d, m, local) for local in range(m)))
    figure, (storage, traffic) = panels(2)
    trace(storage, ((x, paper.overhead(s, d * beta, beta)) for x, s in systems), "o-", BLUE)
    local = [(x, paper.local_traffic(s, d * beta, beta)) for x, s in systems]
    helper = [(x, paper.helper_traffic(s, d * beta, beta) or 0) for x, s in systems]
    trace(traffic, local, "o-", ORANGE, "inside the lost node's rack, ℓγ")
    trace(traffic, [(x, d * beta) for x, _ in systems], "--", GREY, "between racks, dβ")
    trace(traffic, helper, "s-", GREEN, "inside each helper rack, mγ′")
    storage.set(xlabel="rack mates that help, ℓ", ylabel=OVERHEAD)
    traffic.set(xlabel="rack mates that help, ℓ", ylabel="symbols per repair")
    traffic.legend(loc="upper left")
    return Plate(
        "Figure 4: what help from rack mates costs",
        f"Twelve racks of {m} nodes (a size chosen here), of which any eight decode, at the least "
        "traffic between racks. Every rack mate that helps saves storage, and adds traffic inside "
        "racks.",
        svg(figure),
    )


def _three_options() -> Plate:
    stacked, mixed = (paper.trade_off(System(4, 3, 3, 4, local)) for local in (0, 3))
    product = paper.overhead(System(4, 3, 0, 4, 3), 1, 0), 0
    figure, (axes,) = panels()
    trace(axes, stacked, "s-", ORANGE, "four regenerating codes, stacked (ℓ = 0)")
    trace(axes, [stacked[0], product], "--", GREY, "mixing those with the product code")
    trace(axes, mixed, "o-", BLUE, "generalised regenerating code (ℓ = 3)")
    trace(axes, [product], "D", GREEN, "product code (d = 0)")
    name_point(axes, mixed[-1], "clustered, the default", 0, -14)
    name_point(axes, product, "product")
    axes.set(xlabel=OVERHEAD, ylabel=CROSS_RACK)
    axes.legend()
    return Plate(
        "Figure 6: three ways to use four racks of four",
        "Each survives a rack. The generalised code lies below anything that mixing the other two "
        "reaches, and its point of least traffic is the store's default code.",
        svg(figure),
    )
