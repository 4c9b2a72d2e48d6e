"""From a name to a code. Families are found by scanning `rackcodes.families`, on demand."""

import importlib
import pkgutil
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from rackcodes import families as family_package
from rackcodes.code import Code
from rackcodes.errors import CodeError
from rackcodes.family import Bound, Family
from rackcodes.spec import (
    Value,
    parameters_of,
    quoted,
    read_settings,
    split_settings,
    split_spec,
    suggestion,
)

_ORDER = (
    *("clustered", "clustered_functional", "product"),
    *("rs", "replica", "azure_lrc", "clay", "product_matrix"),
    *("bfr", "layered", "fr", "lbfr", "hfr"),
)
"""The default's paper first, then the classical codes, the other papers, and any others."""


def families() -> dict[str, Family]:
    """Every family, by name."""
    return {family.name: family for family in _scan()}


def preset_names() -> list[str]:
    return [name for family in _scan() for name in family.presets]


def build_code(spec: str) -> Code:
    """The code for a preset, for `family:key=value,…`, or for `preset:key=value,…`.

    Its name is the spec in normal form, from which the same code can be built again.
    """
    return _build(normal_form(spec))


def bounds_of(spec: str) -> tuple[Bound, ...]:
    """How the code stands against the bounds of its paper."""
    family, arguments = _arguments(spec)
    return tuple(family.bounds(build_code(spec), **arguments))


def family_of(spec: str) -> Family:
    return _find(split_spec(spec)[0])


def shortest_form(spec: str) -> str:
    """The preset that builds the same code, or else the spec without the defaults."""
    family, arguments = _arguments(spec)
    for preset in family.presets:
        if _arguments(preset)[1] == arguments:
            return preset
    given = (
        f"{key}={arguments[parameter.keyword]}"
        for key, parameter in parameters_of(family).items()
        if arguments[parameter.keyword] != parameter.default
    )
    return f"{family.name}:{','.join(given)}"


def normal_form(spec: str) -> str:
    """A preset's name, or the family's with the parameters in their declared order."""
    name, settings = split_spec(spec)
    family, values = _resolve(spec)
    if not settings:
        return name
    return f"{family.name}:" + ",".join(f"{key}={value}" for key, value in values.items())


@lru_cache(maxsize=128)
def _build(name: str) -> Code:
    family, arguments = _arguments(name)
    return replace(family.build(**arguments), name=name)


def _arguments(spec: str) -> tuple[Family, dict[str, Value]]:
    family, values = _resolve(spec)
    return family, {
        parameter.keyword: values.get(key, parameter.default)
        for key, parameter in parameters_of(family).items()
    }


@lru_cache(maxsize=128)
def _resolve(spec: str) -> tuple[Family, dict[str, int | str]]:
    """Where a family and a preset share a name, a complete set of parameters means the family."""
    name, settings = split_spec(spec)
    _refuse_k_plus_m(name, settings)
    family = _find(name)
    required = {key for key, parameter in parameters_of(family).items() if parameter.required}
    complete = name == family.name and settings and required <= settings.keys()
    if name in family.presets and not complete:
        settings = split_settings(family.presets[name]) | settings
    return family, read_settings(family, settings)


def _refuse_k_plus_m(name: str, settings: Mapping[str, str]) -> None:
    """Other stores count data and parity chunks, where the papers count all and data."""
    if name == "rs" and settings.keys() == {"k", "m"}:
        name = f"{settings['k']}+{settings['m']}"
    if counts := re.fullmatch(r"([0-9]{1,3}) ?\+ ?([0-9]{1,3})", name):
        data, parity = map(int, counts.groups())
        raise CodeError(
            f"for Reed-Solomon with {data} data and {parity} parity chunks, "
            f"write rs:n={data + parity},k={data}"
        )


def _find(name: str) -> Family:
    for family in _scan(first=name.partition("-")[0]):
        if name == family.name or name in family.presets:
            return family
    known = dict.fromkeys([*preset_names(), *families()])
    raise CodeError(f"there is no code or family {quoted(name)}{suggestion(name, known)}")


def _scan(first: str = "") -> Iterator[Family]:
    """Import the family modules one by one, those whose names begin with `first` first."""
    found = sorted(module.name for module in pkgutil.iter_modules(family_package.__path__))
    names = dict.fromkeys([*_ORDER, *found])
    for name in sorted(names, key=lambda name: not name.startswith(first)):
        module = importlib.import_module(f"{family_package.__name__}.{name}")
        if hasattr(module, "FAMILY"):
            yield module.FAMILY
        yield from getattr(module, "FAMILIES", ())
