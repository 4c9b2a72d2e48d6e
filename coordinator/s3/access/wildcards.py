"""A policy's patterns, in which `*` stands for any text and `?` for any one character."""

import re

from coordinator.namespace.errors import shown

_TOKEN = re.compile(r"\$\{[^}]*\}?|.", re.DOTALL)
_ESCAPES = {"${*}": "*", "${?}": "?", "${$}": "$"}


def pattern(text: str, variables: bool = False) -> re.Pattern[str]:
    """For `fullmatch`, which takes at most the product of the two lengths in steps.

    What lies between two stars is taken where it first fits, which is never the worse choice, and
    an atomic group keeps it from being tried anywhere else.
    """
    runs = [""]
    for token in _tokens(text, variables):
        if token == "*":
            runs.append("")
        else:
            runs[-1] += "." if token == "?" else re.escape(_ESCAPES.get(token, token))
    first, *others = runs
    middle = "".join(f"(?>.*?{run})" for run in others[:-1] if run)
    return re.compile(f"{first}{middle}.*{others[-1]}" if others else first, re.DOTALL)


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
