"""The coordinator's `Tuning` as flags. A field's suffix gives its unit, and the rest its name."""

from collections.abc import Mapping
from dataclasses import fields, replace

from rackstore.units import parse_duration, parse_rate, parse_size
from services.config.settings import MIB, SMALL_OBJECT_BYTES, Tuning
from services.errors import SetupError

MIN_MEMORY_BYTES = 16 * MIB
MAY_BE_ZERO = ("grace_seconds", "repair_rate", "inline_bytes")

MAX_WORKERS = 64

OPTIONS = {
    field.name: field.name.removesuffix("_seconds").removesuffix("_bytes")
    for field in fields(Tuning)
}
"""The name of each field's option."""


def flag_of(field: str) -> str:
    return "--" + OPTIONS[field].replace("_", "-")


def tuned(base: Tuning, given: Mapping[str, str | None]) -> Tuning:
    """`base` with the fields whose options are among those given."""
    for field, option in OPTIONS.items():
        if (text := given.get(option)) is not None:
            try:
                base = replace(base, **{field: _parse(field, text)})  # type: ignore[arg-type]
            except SetupError as error:
                raise SetupError(f"{flag_of(field)}: {error}") from None
    if base.memory_bytes < base.workers * MIN_MEMORY_BYTES:
        least = base.workers * MIN_MEMORY_BYTES // MIB
        raise SetupError(f"--memory: {base.workers} workers share it, and need at least {least}MiB")
    return base


def _parse(field: str, text: str) -> float:
    value: float
    if field == "workers":
        if text.strip() not in map(str, range(1, MAX_WORKERS + 1)):
            raise SetupError(f"it must be a whole number from 1 to {MAX_WORKERS}")
        return int(text)
    if field.endswith("_seconds"):
        value = parse_duration(text)
    else:
        value = parse_rate(text) if field.endswith("_rate") else parse_size(text)
    if value == 0 and field not in MAY_BE_ZERO:
        raise SetupError("it must be above 0")
    if field == "memory_bytes" and value < MIN_MEMORY_BYTES:
        raise SetupError(f"it must be at least {MIN_MEMORY_BYTES // MIB}MiB")
    if field == "inline_bytes" and value > SMALL_OBJECT_BYTES:
        raise SetupError(f"it must be at most {SMALL_OBJECT_BYTES // 1024}KiB")
    return value
