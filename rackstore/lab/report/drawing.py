"""Plots as inline SVG, and tables as HTML. Whatever text goes in stays text."""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, PINK, SKY, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#666"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, GREY)
"""Okabe and Ito's, which readers with colour blindness can tell apart."""
WIDTH_INCHES = 10
STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "rackstore",
    "text.parse_math": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.fontsize": 9,
    "legend.loc": "upper right",
    "legend.edgecolor": "none",
    "lines.markersize": 5,
}

OVERHEAD = "bytes stored per byte"
CROSS_RACK = "bytes across racks per rebuilt byte"

Number = float | Fraction


@dataclass(frozen=True)
class Plate:
    title: str
    caption: str
    """What is shown and what to see in it, for a reader who has not read the paper."""
    body: str
    """Markup from `svg` or `html_table`."""


def panels(columns: int = 1, rows: int = 1, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    figure = Figure((WIDTH_INCHES, height), layout="tight")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def trace(
    axes: Axes, points: Iterable[tuple[Number, Number]], form: str, colour: str, label: str = ""
) -> None:
    """`form` is matplotlib's, such as "o-"."""
    pairs = [(float(x), float(y)) for x, y in points]
    axes.plot([x for x, _ in pairs], [y for _, y in pairs], form, color=colour, label=label)


def name_point(
    axes: Axes, point: tuple[Number, Number], text: str, dx: int = 6, dy: int = 5
) -> None:
    place, side = (float(point[0]), float(point[1])), "left" if dx >= 0 else "right"
    axes.annotate(text, place, (dx, dy), textcoords="offset points", ha=side, fontsize=9)


def svg(figure: Figure) -> str:
    """Without the prologue, the style sheet and the ids that would clash with other plots'."""
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    root = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', text.getvalue())
    if root is None:
        raise RuntimeError("matplotlib wrote no SVG")
    body = re.sub(r'<style.*?</style>|(?<=<g) id="[^"]*"', "", text.getvalue()[root.end() :])
    return f"<svg {root[1]}>" + re.sub(r"\s*\n\s*", " ", body)


def html_table(head: Sequence[str], rows: Iterable[Sequence[object]], numbers: int = 0) -> str:
    """The last `numbers` columns are flush right."""

    def row(tag: str, cells: Sequence[object]) -> str:
        kinds = [""] * (len(head) - numbers) + [' class="number"'] * numbers
        marked = (f"<{tag}{k}>{escape(str(c))}</{tag}>" for k, c in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(marked)}</tr>"

    return f"<table>{row('th', head)}{''.join(row('td', cells) for cells in rows)}</table>"
