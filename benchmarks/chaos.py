"""Many chaos runs, over many codes: `make chaos`, or `python -m benchmarks.chaos --help`."""

import argparse
import itertools
import json
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rackstore.terminal.output import note, say, table

CODES = (
    "clustered",
    "rs",
    "clustered-functional",
    "bfr-plane-msr",
    "bfr-lrc-msr",
    "lbfr-grid",
    "layered-9-7-8",
    "clay",
    "replica",
)
COLUMNS = (
    "seconds",
    "faults",
    "unhealed_rounds",
    "operations",
    "unknown_writes",
    "lost",
    "wrong",
    "refused",
)


def run(seed: int, code: str, seconds: int) -> dict[str, Any]:
    flags = [f"--seed={seed}", f"--code={code}", f"--seconds={seconds}", "--json"]
    command = [sys.executable, "-m", "rackstore", "chaos", *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    last_words = done.stderr.strip().rpartition("\n")[2]
    note(f"seed {seed}, {code}: {last_words if done.returncode else 'passed'}")
    nothing = {"seed": seed, "code": code, "passed": False, "log_errors": []}
    result: dict[str, Any] = json.loads(done.stdout or "null") or nothing
    for line in result["log_errors"]:
        note(f"  logged in {line}")
    return result


def main() -> int:
    parser = argparse.ArgumentParser(description="Run chaos with one seed after another.")
    parser.add_argument("codes", nargs="*", default=CODES, help="taken in turn")
    parser.add_argument("--seeds", type=int, default=20, help="how many runs")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--seconds", type=int, default=60, help="of each run")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    given = parser.parse_args()
    if min(given.seeds, given.jobs) < 1:
        parser.error("--seeds and --jobs are 1 or more")
    seeds = range(given.first, given.first + given.seeds)
    with ThreadPoolExecutor(given.jobs) as pool:
        codes, seconds = itertools.cycle(given.codes), itertools.repeat(given.seconds)
        results = list(pool.map(run, seeds, codes, seconds))

    def row(name: object, code: str, runs: list[dict[str, Any]]) -> list[object]:
        sums = (round(sum(each.get(column, 0) for each in runs)) for column in COLUMNS)
        return [name, code, *sums, "passed" if all(each["passed"] for each in runs) else "FAILED"]

    head = ["seed", "code", *(column.replace("_", " ") for column in COLUMNS), "result"]
    rows = [row(each["seed"], each["code"], [each]) for each in results]
    total = row("all", f"{len({each['code'] for each in results})} codes", results)
    for line in table([head, *rows, total], right=range(2, 2 + len(COLUMNS))):
        say(line)
    kinds = sum((Counter(each.get("kinds", {})) for each in results), Counter[str]())
    say(f"Faults: {', '.join(f'{count} {kind}' for kind, count in sorted(kinds.items()))}.")
    return int(not all(each["passed"] for each in results))


if __name__ == "__main__":
    sys.exit(main())
