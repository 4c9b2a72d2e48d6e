"""Runs the benchmarks named, or all of them, and prints one table."""

import argparse
import os
import platform
from pathlib import Path

from benchmarks import growth, kernel, pressure, repair, scale, stores
from benchmarks.results import Ratio, as_markdown, say
from rackcodes.gf.kernel import kernel_name

PARTS = {
    "kernel": kernel.measure,
    "stores": stores.measure,
    "repair": repair.measure,
    "growth": growth.measure,
    "scale": scale.measure,
    "pressure": pressure.measure,
}


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((x.partition(": ")[2] for x in lines if x.startswith("model name")), "")
    software = f"kernel {kernel_name()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores, {model or platform.machine()}; {software}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no benchmark {unknown[0]}")
    ratios: list[Ratio] = []
    for part in parts:
        say(f"-- {part}")
        ratios += PARTS[part]()
    print(f"{machine()}\n\n{as_markdown(ratios)}")


if __name__ == "__main__":
    main()
