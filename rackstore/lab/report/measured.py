"""The measured comparison, beside its predictions."""

import textwrap
from collections.abc import Iterator

from rackstore.lab.comparison import FIGURES, Comparison
from rackstore.lab.report.drawing import SKY, Plate, html_table, panels, svg
from rackstore.units import format_size

_PLOTTED = ("overhead", "node_cross_rack", "rack_cross_rack", "node_disk_reads")


def plates(compared: Comparison) -> Iterator[Plate]:
    codes = compared.codes
    figure, grid = panels(len(_PLOTTED), height=1.4 + 0.5 * len(codes))
    for axes, key in zip(grid, _PLOTTED, strict=True):
        rows = {at: code.figures[key] for at, code in enumerate(codes) if key in code.figures}
        measured = [each.measured for each in rows.values()]
        bars = axes.barh(list(rows), measured, 0.6, color=SKY, label="measured")
        axes.bar_label(bars, fmt="%.2f", padding=5)
        predicted = {at: each.predicted for at, each in rows.items() if each.predicted is not None}
        axes.plot(list(predicted.values()), list(predicted), "k|", ms=20, mew=2, label="predicted")
        axes.set(ylim=(len(codes) - 0.5, -0.5), xlim=(0, max([1, *measured]) * 1.4), yticks=[])
        axes.set_title(FIGURES[key].replace(", ", ",\n"))
    names = [textwrap.fill(code.name, 26, max_lines=3, placeholder="…") for code in codes]
    grid[0].set_yticks(range(len(codes)), names)
    grid[0].grid(False, axis="y")
    head = ("code", "shape", "figure", "predicted", "measured", "difference")
    cells = ((c.name, c.shape, FIGURES[key], *each.cells()) for c, key, each in compared.rows())
    yield Plate(
        "Measured beside predicted",
        f"Each code stored the same {format_size(compared.size)} on real node processes. Every "
        "rack and then every node was wiped and repaired, and the nodes counted the bytes. Bars "
        "are measured and black ticks predicted; repairs are in bytes per rebuilt byte, and "
        "shorter is better.",
        f"{svg(figure)}<details><summary>The figures</summary>"
        f"{html_table(head, cells, 3)}</details>",
    )
