"""The text that names a code, `name` or `name:key=value,…`, and its reading as arguments."""

import difflib
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Literal, NamedTuple, get_args, get_origin

from rackcodes.errors import CodeError, require
from rackcodes.family import Family

MAX_SPEC_LENGTH = 32768
MAX_NUMBER = 65535

_BRACKETED = re.compile(r"(?<==)\s*\{[^=]*\}")

Value = int | str | None


class Parameter(NamedTuple):
    """One keyword of a family's `build`."""

    keyword: str
    numeric: bool
    choices: tuple[str, ...]
    required: bool
    default: Value


@lru_cache(maxsize=64)
def _parameters(build: Callable[..., object]) -> dict[str, Parameter]:
    found = {}
    for keyword, declared in inspect.signature(build, eval_str=True).parameters.items():
        kinds = (declared.annotation, *get_args(declared.annotation))
        choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
        required = declared.default is declared.empty
        default = None if required else declared.default
        found[_key(keyword)] = Parameter(keyword, int in kinds, tuple(choices), required, default)
    return found


def parameters_of(family: Family) -> dict[str, Parameter]:
    """A family's parameters in their declared order, by the key that a spec gives them."""
    return _parameters(family.build)


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """The name and the settings of a spec, in lower case and without outer spaces."""
    require(
        len(spec) <= MAX_SPEC_LENGTH,
        f"the code's text has {len(spec)} characters; the limit is {MAX_SPEC_LENGTH}",
    )
    name, _, settings = spec.partition(":")
    name = name.strip().lower().replace("_", "-")
    require(name, "a code is a preset, such as clustered, or family:key=value,…")
    return name, split_settings(settings)


def split_settings(text: str) -> dict[str, str]:
    settings: dict[str, str] = {}
    for item in filter(str.strip, _BRACKETED.sub(_without_commas, text).split(",")):
        key, _, value = item.partition("=")
        key, value = _key(key), " ".join(value.lower().split())
        require(key and value, f"{quoted(item.strip())} is not of the form key=value")
        require(key not in settings, f"the parameter {quoted(key)} is given twice")
        settings[key] = value
    return settings


def read_settings(family: Family, settings: Mapping[str, str]) -> dict[str, int | str]:
    """The settings as typed values in the family's order. Refuses unknown and missing ones."""
    parameters = parameters_of(family)
    for key in settings:
        if key not in parameters:
            raise CodeError(
                f"{family.name} has no parameter {quoted(key)}{suggestion(key, parameters)}; "
                f"it takes {', '.join(parameters) or 'none'}"
            )
    missing = [key for key, each in parameters.items() if each.required and key not in settings]
    if missing:
        example = next(iter(family.presets.values()), "")
        hint = f", as in {family.name}:{example}" if example else ""
        raise CodeError(f"{family.name} needs {', '.join(missing)}{hint}")
    return {
        key: _value(key, settings[key], parameter)
        for key, parameter in parameters.items()
        if key in settings
    }


def suggestion(word: str, known: Iterable[str]) -> str:
    """The words " (did you mean …?)", or nothing if no known word is near."""
    near = difflib.get_close_matches(word[:64], list(known), n=3)
    return f" (did you mean {' or '.join(near)}?)" if near else ""


def quoted(text: str) -> str:
    """A user's text, cut short and escaped for a one-line message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def _without_commas(blocks: re.Match[str]) -> str:
    """A design as papers print it, {1,2},{1,3}, in the form that a code's name can hold."""
    each = (".".join(re.findall(r"[^\s,{}]+", block)) for block in blocks[0].split("}"))
    return "/".join(filter(None, each))


def _key(text: str) -> str:
    return text.strip().lower().replace("-", "_").rstrip("_")


def _value(key: str, text: str, parameter: Parameter) -> int | str:
    if parameter.choices:
        require(
            text in parameter.choices,
            f"{key} must be {' or '.join(parameter.choices)}, not {quoted(text)}",
        )
    if not parameter.numeric:
        return text
    require(text.isascii() and text.isdigit(), f"{key} must be a whole number, not {quoted(text)}")
    digits = text.lstrip("0") or "0"
    require(
        len(digits) <= len(str(MAX_NUMBER)) and int(digits) <= MAX_NUMBER,
        f"{key} is too large; the limit is {MAX_NUMBER}",
    )
    return int(digits)
