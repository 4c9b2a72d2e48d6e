"""Storage against repair traffic: all the presets, and each on the bound of its paper."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from rackcodes.bounds import bfr, clustered
from rackcodes.bounds.cut_set import Cut, cut_value, regenerating_cut
from rackcodes.explain import describe_bound
from rackcodes.figures import preset_figures
from rackcodes.registry import bounds_of
from rackstore.lab.report.drawing import (
    BLUE,
    CROSS_RACK,
    GREEN,
    GREY,
    ORANGE,
    OVERHEAD,
    Plate,
    html_table,
    name_point,
    panels,
    svg,
    trace,
)

_STEPS = 24
_NAMED = {"clustered": -1, "product": -1} | dict.fromkeys(
    ("rs", "rs-plain", "azure-lrc", "clay", "replica"), 1
)
"""The best-known presets are named in the plot, to the left or the right of their points."""


@dataclass(frozen=True)
class Curve:
    """A bound on n nodes whose repair takes β from each of d helpers, with the presets under it."""

    title: str
    n: int
    d: int
    cut: Cut
    """The file size is Σ min(α, links·β) over these links, and `whole` times α more."""
    presets: tuple[str, ...]
    whole: int = 0

    def least_overhead(self, repair: Fraction) -> Fraction:
        """At this traffic per rebuilt byte, dβ/α."""
        return self.n / (self.whole + cut_value(self.cut, 1, repair / self.d))

    def points(self) -> list[tuple[Fraction, Fraction]]:
        """From the least traffic to a little past the least storage."""
        most = Fraction(self.d, min(self.cut))
        repairs = {1 + (most - 1) * Fraction(step, _STEPS) for step in range(_STEPS + 1)}
        repairs |= {most * Fraction(11, 10), *(Fraction(self.d, links) for links in self.cut)}
        return [(self.least_overhead(repair), repair) for repair in sorted(repairs) if repair >= 1]


def _clustered(n: int, k: int, d: int, m: int, *presets: str, e: int = 0) -> Curve:
    """With ℓ = m − 1, one stripe regenerates and the others are MDS."""
    whole = clustered.secure_file_size(clustered.System(n, k, d, m, m - 1), 1, 0, e)
    title = f"Clustered ({4 if e else 1}), {n}×{m}, k={k}"
    return Curve(title, n * m, d, regenerating_cut(k, d)[e:], presets, int(whole))


def _bfr(nodes: int, system: bfr.System, *presets: str) -> Curve:
    equation = 1 if system.case == "I.A" else 5
    title = f"BFR ({equation}), {system.b}×{nodes}, k={system.k}, d={system.d}"
    return Curve(title, system.b * nodes, system.d, system.cut(), presets)


def _cut_set(n: int, k: int, d: int, *presets: str) -> Curve:
    return Curve(f"cut-set, [{n}, {k}, {d}]", n, d, regenerating_cut(k, d), presets)


CURVES = (
    _clustered(4, 3, 3, 4, "clustered", "rs"),
    _clustered(4, 2, 3, 3, "clustered-msr"),
    _clustered(3, 2, 2, 3, "clustered-rlnc"),
    _clustered(4, 3, 3, 4, "clustered-secure", e=1),
    _bfr(4, bfr.System(2, 2, 4), "bfr-transpose"),
    _bfr(5, bfr.System(3, 2, 5), "bfr-triangle"),
    _bfr(2, bfr.System(7, 1, 2), "bfr-plane-msr", "bfr-plane-mbr"),
    _bfr(2, bfr.System(4, 1, 2), "bfr-dcbd-msr", "bfr-dcbd-mbr"),
    _bfr(3, bfr.System(5, 1, 3, sigma=2), "bfr-dcbd-sigma2"),
    _bfr(3, bfr.System(4, 3, 3, rho=2), "bfr-resolvable-msr"),
    _bfr(3, bfr.System(4, 3, 3, rho=1), "bfr-resolvable-mbr"),
    _cut_set(6, 3, 4, "msr", "mbr"),
    _cut_set(6, 4, 5, "clay"),
    _cut_set(7, 3, 3, "fr-fano"),
    _cut_set(4, 3, 3, "layered-4-3-3"),
    _cut_set(9, 8, 8, "layered-9-8-8"),
    _cut_set(13, 12, 12, "layered-13-12-12"),
    _cut_set(5, 3, 3, "layered-5-3-3"),
    _cut_set(9, 7, 8, "layered-9-7-8"),
    _cut_set(7, 4, 5, "layered-7-4-5"),
)


def plates() -> Iterator[Plate]:
    yield _all_presets()
    yield _on_their_bounds()


def _places() -> dict[str, tuple[float, float]]:
    return {
        each.name: (each.overhead, each.mean_cross_rack_repair)
        for each in preset_figures()
        if each.mean_cross_rack_repair is not None
    }


def _all_presets() -> Plate:
    names = defaultdict(list)
    for name, (overhead, repair) in _places().items():
        names[round(overhead, 3), repair].append(name)
    survived = {each.name: each.racks_survived for each in preset_figures()}
    kinds = ("o", BLUE, "survives 1 rack"), ("s", ORANGE, "2 racks"), ("^", GREEN, "3 or more")
    figure, (axes,) = panels(height=5)
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=1, linscale=0.2)
    for count, (form, colour, label) in enumerate(kinds, 1):
        points = [at for name, at in _places().items() if min(survived[name], 3) == count]
        trace(axes, points, form, colour, label)
        axes.lines[-1].set(markersize=5 + 2 * count, markerfacecolor="none", markeredgewidth=1.4)
    key = []
    for number, (point, shared) in enumerate(sorted(names.items()), 1):
        near = [x for x, y in sorted(names) if y == point[1] and point[0] / 1.05 < x < point[0]]
        name_point(axes, point, str(number), 6 * (len(near) > 1), -17 if len(near) == 1 else 9)
        axes.texts[-1].set_horizontalalignment("center")
        key.append((number, ", ".join(shared)))
    for name, side in _NAMED.items():
        name_point(axes, _places()[name], name, side * 9, -3)
    for axis, ticks in (axes.xaxis, (1.25, 1.5, 2, 3, 4, 6)), (axes.yaxis, (0, 1, 1.5, 2, 3, 5, 9)):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_ticks([], minor=True)
    axes.set(xlabel=OVERHEAD, ylabel=CROSS_RACK, ylim=(-0.4, 11))
    axes.legend()
    half = -(-len(key) // 2)
    tables = "".join(html_table(("point", "presets"), part) for part in (key[:half], key[half:]))
    return Plate(
        "Every preset",
        "What a code stores, against what crosses between racks when a node is rebuilt. Lower and "
        "further left is better. Each preset is in its own shape, and they survive different "
        "losses, so no one point is best. The axes are stretched at their low ends.",
        f'{svg(figure)}<div class="beside">{tables}</div>',
    )


def _on_their_bounds() -> Plate:
    places = _places()
    figure, grid = panels(4, len(CURVES) // 4, height=10.5)
    for axes, curve in zip(grid, CURVES, strict=True):
        points = [(float(x), float(y)) for x, y in curve.points()]
        trace(axes, points, "-", GREY)
        xs = [x for x, _ in points] + [places[name][0] for name in curve.presets]
        spread = max(xs) - min(xs)
        for name in curve.presets:
            trace(axes, [places[name]], "o", BLUE)
            if places[name][1] == 1:  # At the curve's foot, with room only beneath it.
                name_point(axes, places[name], name, -2, -13)
            else:
                name_point(axes, places[name], name, 5, 3)
        top = max(y for _, y in [*points, *map(places.__getitem__, curve.presets)])
        axes.set(xlim=(min(xs) - spread / 8, max(xs) + spread / 8))
        axes.set(ylim=(1 - (top - 1) / 4, top + (top - 1) / 6))
        axes.set_title(curve.title, fontsize=9)
        axes.locator_params(nbins=3)
    figure.supxlabel(OVERHEAD, fontsize=10)
    figure.supylabel(CROSS_RACK, fontsize=10)
    standings = ((name, describe_bound(bound)) for name in places for bound in bounds_of(name))
    return Plate(
        "Each preset against its bound",
        "A bound holds for one shape and one promise, so each has its own panel, headed by its "
        "paper, equation and parameters. No code that makes that promise can lie below or to the "
        "left of the grey line, and a preset on the line is optimal. Bounds on other things, such "
        "as racks survived, are in the table.",
        f"{svg(figure)}<details><summary>Every bound of every preset</summary>"
        f"{html_table(('preset', 'standing'), standings)}</details>",
    )
