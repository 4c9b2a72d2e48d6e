"""What a code family is: a name, parameters, a way to build a code, and its named presets."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple

from rackcodes.code import Code

Repair = Literal["summed", "plain"]
"""A `repair=`: helpers add up their symbols in each rack, or send them just as they are stored."""


class Bound(NamedTuple):
    """How a code stands against one bound of its paper."""

    label: str
    """What is bounded and by which equation, as in "file size, Clustered (1)"."""
    limit: Fraction
    achieved: Fraction
    conjectured: bool = False


def _nothing(*_arguments: object, **_parameters: object) -> tuple[()]:
    return ()


@dataclass(frozen=True)
class Family:
    name: str
    summary: str
    """One sentence: the construction and its source."""
    build: Callable[..., Code]
    """Takes the parameters of `family:key=value,…` as keywords annotated `int` or `str`
    (or `| None`). It raises `CodeError` for impossible or oversized ones before doing any
    heavy work. The registry names the result, so equal parameters give equal generators."""
    presets: Mapping[str, str] = field(default_factory=dict)
    """Each preset's name and its `key=value,…`."""
    bounds: Callable[..., Iterable[Bound]] = _nothing
    """Takes the built code, then every parameter of `build` as a keyword."""
    candidates: Callable[[int, int, int], Iterable[str]] = _nothing
    """Given (clusters, racks in all, nodes per rack): each `key=value,…` worth trying there."""
