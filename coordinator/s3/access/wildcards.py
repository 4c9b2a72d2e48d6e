"""A policy's patterns, in which `*` stands for any text and `?` for any one character."""

import re
from functools import lru_cache

from coordinator.namespace.errors import shown

_TOKEN = re.compile(r"\$\{[^}]*\}?|.", re.DOTALL)
_ESCAPES = {"${*}": "*", "${?}": "?", "${$}": "$"}

_Run = list[str | None]
"""What lies between stars, with None for `?`."""


class Pattern:
    """A regular expression would take the product of the two lengths in steps: seconds, for a
    long header under a full policy. This takes an operation on an integer for each character."""

    def __init__(self, runs: list[_Run]) -> None:
        head, *others = runs
        tail = others[-1] if others else []
        self._has_star, self._middle = bool(others), [run for run in others[:-1] if run]
        self._head, self._head_length = _expression(head), len(head)
        self._tail, self._tail_length = _expression(tail), len(tail)

    def fullmatch(self, text: str) -> bool:
        """What lies between two stars is taken where it first fits, which is never worse."""
        start, stop = self._head_length, len(text) - self._tail_length
        if start > stop or (start < stop and not self._has_star):
            return False
        if not (self._head.match(text) and self._tail.match(text, stop)):
            return False
        for run in self._middle:
            if (last := stop - len(run)) < start:
                return False
            places, fits = _places(text), (2 << last) - (1 << start)
            for offset, character in enumerate(run):
                if character is not None:
                    fits &= places.get(character, 0) >> offset
            if not fits:
                return False
            start = (fits & -fits).bit_length() - 1 + len(run)
        return True


def pattern(text: str, variables: bool = False) -> Pattern:
    runs: list[_Run] = [[]]
    for token in _tokens(text, variables):
        if token == "*":
            runs.append([])
        else:
            runs[-1].append(None if token == "?" else _ESCAPES.get(token, token))
    return Pattern(runs)


def literal(text: str, variables: bool) -> str:
    """The text of a comparison that has no wildcards."""
    return "".join(_ESCAPES.get(token, token) for token in _tokens(text, variables))


def _tokens(text: str, variables: bool) -> list[str]:
    """Of policy variables, only those that stand for a special character are understood."""
    tokens = _TOKEN.findall(text) if variables else list(text)
    for token in tokens:
        if len(token) > 1 and token not in _ESCAPES:
            raise ValueError(f"the variable {shown(token)} is not supported")
    return tokens


def _expression(run: _Run) -> re.Pattern[str]:
    return re.compile("".join("." if c is None else re.escape(c) for c in run), re.DOTALL)


@lru_cache(maxsize=16)  # all the texts of one request
def _places(text: str) -> dict[str, int]:
    """For each character, a bit for every place at which the text has it."""
    places: dict[str, int] = {}
    for at, character in enumerate(text):
        places[character] = places.get(character, 0) | 1 << at
    return places
