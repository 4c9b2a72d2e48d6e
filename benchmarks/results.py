"""A measured ratio beside its target, and the table of them all."""

from collections.abc import Iterable
from typing import NamedTuple

from rich.console import Console


class Ratio(NamedTuple):
    work: str
    unit: str
    ours: float
    against: str
    theirs: float
    target: float
    at_most: bool = False
    """The target is a ceiling: less is better."""

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def say(text: str) -> None:
    Console(stderr=True).print(text, markup=False, highlight=False, soft_wrap=True)


def as_markdown(ratios: Iterable[Ratio]) -> str:
    lines = ["| work | Rackstore | against | ratio | target | |", "|---|---|---|---|---|---|"]
    for row in ratios:
        cells = (
            row.work,
            f"{_figure(row.ours)} {row.unit}",
            f"{row.against}, {_figure(row.theirs)}",
            f"{row.ratio:.2f}",
            f"{'≤' if row.at_most else '≥'} {row.target:g}",
            "met" if row.met else "**missed**",
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
