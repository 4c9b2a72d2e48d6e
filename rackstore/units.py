"""Sizes, rates and durations, as people write and read them."""

import re

from services.errors import SetupError

_QUANTITY = re.compile(r"([0-9]{1,15}(?:\.[0-9]{0,20})?(?:e[+-]?[0-9]{1,2})?) *([A-Za-z/]*)")
_PREFIXES = {"": 1} | {
    letter + binary: base**power
    for power, letter in enumerate("kmgt", 1)
    for binary, base in (("", 1000), ("i", 1024))
}
_SECONDS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_size(text: str) -> int:
    """Bytes, from `4096`, `20MB` or `192MiB`."""
    number, unit = _split(text)
    prefix = _PREFIXES.get(unit.lower().removesuffix("b"))
    if prefix is None:
        raise SetupError(f"{text[:40]!r} is not a size such as 20MB or 192MiB")
    return round(number * prefix)


def parse_rate(text: str) -> float:
    """Bytes per second, from `20MB`, `20MiB/s`, `100Mbit` or `1Gbps`."""
    number, written = _split(text)
    if re.fullmatch(r"[KMGT]i?b(/s)?", written):
        raise SetupError(f"{text!r} may mean bits or bytes; write it as in 100Mbit or 100MB")
    unit = written.lower().removesuffix("/s").removesuffix("ps")
    bits = unit.endswith(("bit", "bits")) or written.endswith("bps")
    prefix = _PREFIXES.get(re.sub("(bits?|b)$", "", unit))
    if prefix is None:
        raise SetupError(f"{text[:40]!r} is not a rate such as 20MB or 100Mbit")
    return number * prefix / (8 if bits else 1)


def parse_duration(text: str) -> float:
    """Seconds, from `30`, `30s`, `10m`, `2h` or `7d`."""
    number, unit = _split(text)
    if unit.lower() not in _SECONDS:
        raise SetupError(f"{text[:40]!r} is not a time such as 30s, 10m or 7d")
    return number * _SECONDS[unit.lower()]


def format_size(size_bytes: float) -> str:
    """With decimal prefixes, as in `27.3 MB`."""
    for power, unit in ((4, "TB"), (3, "GB"), (2, "MB"), (1, "kB")):
        if size_bytes >= 1000**power:
            return f"{size_bytes / 1000**power:.1f} {unit}"
    return f"{size_bytes:.0f} B"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _split(text: str) -> tuple[float, str]:
    """The number and the unit; a unit that no table has if the text is not a quantity."""
    match = _QUANTITY.fullmatch(text.strip())
    return (float(match[1]), match[2]) if match else (0, "?")
