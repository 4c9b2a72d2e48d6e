"""Tables of figures, in Markdown."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.console import Console

Cell = str | float | None


class Table(NamedTuple):
    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def as_markdown(self) -> str:
        lines = [f"| {' | '.join(map(figure, row))} |" for row in (self.head, *self.rows)]
        lines.insert(1, "|---|" + "--:|" * (len(self.head) - 1))
        return "\n".join([f"## {self.title}", "", *lines])


class Ratio(NamedTuple):
    work: str
    unit: str
    ours: float
    against: str
    theirs: float

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs


def ratio_table(title: str, ratios: Iterable[Ratio]) -> Table:
    rows = [
        (
            row.work,
            f"{figure(row.ours)} {row.unit}",
            f"{row.against}, {figure(row.theirs)}",
            ratio(row.ours, row.theirs),
        )
        for row in ratios
    ]
    return Table(title, ("work", "Rackstore", "against", "ratio"), rows)


def ratio(ours: float | None, theirs: float | None) -> str:
    return f"{ours / theirs:.2f}" if ours is not None and theirs else ""


def figure(value: Cell) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def say(text: str) -> None:
    Console(stderr=True).print(text, markup=False, highlight=False, soft_wrap=True)
