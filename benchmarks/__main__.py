"""Runs the benchmarks named, and prints each table as soon as it is known."""

import argparse
import os
import platform
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import TypeVar

from benchmarks import growth, kernel, packing, pressure, repair, scale, slow_node, stores, workers
from benchmarks.load import LOADS
from benchmarks.options import STORES, Options
from benchmarks.results import say
from rackcodes.gf.kernel import kernel_name

T = TypeVar("T")

USUAL = {
    "stores": stores.measure,
    "packing": packing.sustained,
    "settling": packing.settling,
    "repair": repair.measure,
    "workers": workers.measure,
    "kernel": kernel.measure,
}
FURTHER = {
    "pressure": pressure.measure,
    "slow-node": slow_node.measure,
    "growth": growth.measure,
    "scale": scale.measure,
}
PARTS = USUAL | FURTHER


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((x.partition(": ")[2] for x in lines if x.startswith("model name")), "")
    software = f"kernel {kernel_name()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores, {model or platform.machine()}; {software}"


def some_of(known: Mapping[str, T]) -> Callable[[str], tuple[T, ...]]:
    def parse(text: str) -> tuple[T, ...]:
        by_name = {name.lower(): value for name, value in known.items()}
        names = dict.fromkeys(text.lower().split(","))
        if unknown := [name for name in names if name not in by_name]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is none of {', '.join(known)}")
        return tuple(by_name[name] for name in names)

    return parse


def positive(kind: type[float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not kind(text) > 0:
            raise argparse.ArgumentTypeError("it must be above 0")
        return kind(text)

    return number


def parse_arguments() -> tuple[list[str], Options]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, loads = parser.add_argument, {load.name: load for load in LOADS}
    add("parts", nargs="*", metavar="PART", help=f"by default {', '.join(USUAL)}")
    add("--all", action="store_true", help=f"those, and {', '.join(FURTHER)}")
    add("--loads", type=some_of(loads), help=f"for stores and workers: {','.join(loads)}")
    add("--stores", type=some_of({x: x for x in STORES}), help=",".join(STORES))
    add("--up", action="append", metavar="=FLAG", help="for Rackstore, as in --up=--workers=2")
    for name, kind in (
        ("rounds", int),
        ("write_seconds", float),
        ("read_seconds", float),
        ("packing_seconds", float),
        ("settling_objects", int),
    ):
        flag = f"--{name.replace('_', '-')}"
        add(flag, type=positive(kind), metavar="N", help=f"by default {getattr(Options, name)}")
    given = parser.parse_args()
    if unknown := [part for part in given.parts if part not in PARTS]:
        parser.error(f"there is no benchmark {unknown[0]}")
    given.up = tuple(given.up or ())
    chosen = {x.name: value for x in fields(Options) if (value := getattr(given, x.name))}
    return list(PARTS) if given.all else given.parts or list(USUAL), Options(**chosen)


def main() -> None:
    """A part that fails does not cost the run its other parts."""
    parts, options = parse_arguments()
    print(machine(), flush=True)
    failed = []
    for part in parts:
        began = time.monotonic()
        try:
            for table in PARTS[part](options):
                print(f"\n{table.as_markdown()}\n", flush=True)
        except Exception:
            traceback.print_exc()
            failed.append(part)
        say(f"-- {part} took {time.monotonic() - began:.0f} s")
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
