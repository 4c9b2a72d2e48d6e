"""Figures 2c, 4, 9 and 10 of the BFR paper."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from matplotlib.axes import Axes

from rackcodes.bounds.bfr import tradeoff, two_rack_cut, two_rack_ratio
from rackcodes.bounds.bfr_delay import DelayPoint, delay_points, lower_envelope
from rackcodes.bounds.cut_set import regenerating_cut
from rackstore.lab.report.drawing import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    OVERHEAD,
    PINK,
    SKY,
    Plate,
    panels,
    svg,
    trace,
)

_CODES = {
    "MSR": ("x", GREY),
    "MBR": ("+", PINK),
    "MSR-SYM": ("v", SKY),
    "MBR-SYM": ("^", GREEN),
    "BFR-MSR": ("s", ORANGE),
    "BFR-MBR": ("o", BLUE),
}
_CASES = {
    "I.A": ("o", "BFR1 (d_r ≥ k_c, ρ ≥ σ)"),
    "I.B": ("s", "BFR2 (d_r ≥ k_c, ρ < σ)"),
    "II": ("^", "BFR3 (d_r < k_c)"),
}


def plates() -> Iterator[Plate]:
    yield from (_two_racks(), _ratio(), _delay(), _delay_by_case())


def _two_racks() -> Plate:
    figure, (axes,) = panels()
    for cut, colour, label in (
        (regenerating_cut(4, 4), GREY, "regenerating code: any 4 nodes read, any 4 repair"),
        (two_rack_cut(4, 4), BLUE, "two racks: 2 of each read, 4 of the other repair"),
    ):
        trace(axes, ((point.alpha, point.gamma) for point in tradeoff(cut)), "o-", colour, label)
    axes.set(xlabel="share of the file on a node, α", ylabel="share of the file per repair, γ")
    axes.legend()
    return Plate(
        "Figure 2c: knowing the racks lowers the trade-off",
        "Each line runs from least storage (MSR, top left) to least repair traffic (MBR). A code "
        "that need only serve reads and repairs spread evenly over two racks does better than one "
        "that must serve any nodes at all.",
        svg(figure),
    )


def _ratio() -> Plate:
    figure, grid = panels(2)
    for axes, title, ks in zip(
        grid, ("(a) odd k", "(b) even k"), ((7, 13, 25, 51), (6, 12, 24, 50)), strict=True
    ):
        for k, colour in zip(ks, COLOURS, strict=False):
            even = range(k + k % 2, 2 * k + 1, 2)
            trace(
                axes,
                ((Fraction(d, k), two_rack_ratio(k, d)) for d in even),
                ".-",
                colour,
                f"k = {k}",
            )
        axes.set(
            title=title, xlabel="helpers per node read, d/k", ylabel="BFR-MSR traffic ÷ MBR traffic"
        )
        axes.legend()
    return Plate(
        "Figure 4: least storage at nearly the least traffic",
        "On two racks, the repair traffic of the BFR code that stores least, divided by the least "
        "that any ordinary regenerating code needs. It nears 1 as codes get wider. The values of "
        "k are chosen here.",
        svg(figure),
    )


def _delay() -> Plate:
    figure, (every, best) = panels(2, height=4)
    points = delay_points(7, 3, 3)
    for code, (form, colour) in _CODES.items():
        own = [point for point in points if point.code == code]
        _hollow(every, own, form, colour, code)
        _hollow(best, (p for p in lower_envelope(own) if p.overhead < 13), form + "-", colour, code)
    every.set_title("(a) every choice of parameters")
    best.set_title("(b) the best of each, below an overhead of 13")
    best.legend(ncols=2)
    return Plate(
        "Figure 9: repair delay against storage",
        "Seven racks of three nodes, with three racks unable to help. Delay is the time that the "
        "busiest rack's uplink takes, with the whole file taking 1. MSR and MBR are regenerating "
        "codes with helpers taken anywhere; SYM takes them evenly from the racks, as BFR codes "
        "always do.",
        svg(figure),
    )


def _delay_by_case() -> Plate:
    figure, grid = panels(2, height=4.2)
    for axes, nodes in zip(grid, (3, 5), strict=True):
        points = [point for point in delay_points(7, nodes, 3) if point.overhead < 10]
        for code in ("BFR-MSR", "BFR-MBR"):
            for case, (form, label) in _CASES.items():
                own = [point for point in points if (point.code, point.case) == (code, case)]
                _hollow(axes, own, form, _CODES[code][1], f"{code[4:]}, {label}")
        axes.set_title(f"seven racks of {nodes} nodes")
        axes.set_ylim(0, axes.get_ylim()[1] * 1.5)
    grid[1].legend(loc="upper left")
    return Plate(
        "Figure 10: the three kinds of BFR code",
        "The same measure for BFR codes alone, by how repair (d_r nodes a rack, σ racks down) "
        "compares with reading (k_c nodes a rack, ρ racks down). All the MBR codes lie on one "
        "line, and which MSR code is best depends on the overhead.",
        svg(figure),
    )


def _hollow(axes: Axes, points: Iterable[DelayPoint], form: str, colour: str, label: str) -> None:
    trace(axes, ((point.overhead, point.delay) for point in points), form, colour, label)
    axes.lines[-1].set(markerfacecolor="none", linewidth=1)
    axes.set(xlabel=OVERHEAD, ylabel="repair delay")
