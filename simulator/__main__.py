"""python -m simulator: play seeds until so many faults are played, or replay one scenario."""

import argparse
import itertools
import os
import sys
import time
from concurrent.futures import Executor
from pathlib import Path

import msgspec

from simulator.bugs import BUGS
from simulator.campaign import Totals, results
from simulator.generator import generate
from simulator.play.run import Result
from simulator.scenario import FAULTS, Scenario
from simulator.shrink import MAX_PLAYS, shrink
from simulator.workers import work, workers

PROGRESS_SCENARIOS = 20


class _TooManyExcused(Exception):
    pass


def main() -> int:
    options = _parser().parse_args()
    with workers(options.jobs) as pool:
        try:
            failure = _replay(pool, options) if options.replay else _campaign(pool, options)
        except _TooManyExcused as excess:
            print(f"Too many scenarios were excused: {excess}", file=sys.stderr)
            return 1
        if failure is None:
            return 0
        print(f"Seed {failure.scenario.seed} fails. {failure.detail}", file=sys.stderr, flush=True)
        if options.shrink:
            short = shrink(
                failure, lambda each: pool.submit(work, each, options.bug).result(), options.shrink
            )
            print(f"# {short.detail.strip().splitlines()[-1]}\n{short.scenario.text()}", end="")
        return 1


def _campaign(pool: Executor, options: argparse.Namespace) -> Result | None:
    totals, started = Totals(), time.monotonic()
    for result in results(pool, itertools.count(options.seed), 2 * options.jobs, options.bug):
        if result.rule:
            return result
        totals.add(result)
        if result.excuse:
            print(f"Seed {result.scenario.seed} is excused. {result.detail}", file=sys.stderr)
        if totals.excuses_too_many:
            raise _TooManyExcused(totals)
        if totals.faults >= options.faults:
            break
        if totals.scenarios % PROGRESS_SCENARIOS == 0:
            print(totals, file=sys.stderr)
    print(", ".join(f"{kind} {totals.played[kind]}" for kind in FAULTS))
    print(f"{totals}. No rule was broken, in {time.monotonic() - started:.0f} s.")
    return None


def _replay(pool: Executor, options: argparse.Namespace) -> Result | None:
    result = pool.submit(work, options.replay, options.bug, options.log).result()
    print(
        *result.log or (), f"trace {result.trace} {result.excuse or ''}", sep="\n", file=sys.stderr
    )
    return result if result.rule else None


def _scenario(text: str) -> Scenario:
    try:
        return generate(int(text)) if text.isdecimal() else Scenario.parse(Path(text).read_text())
    except (OSError, UnicodeError, msgspec.DecodeError) as error:
        raise argparse.ArgumentTypeError(f"{text} is no seed and no scenario: {error}") from None


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text} is not a whole number")
    return int(text)


def _positive(text: str) -> int:
    if not _count(text):
        raise argparse.ArgumentTypeError("it must be above 0")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m simulator", description=__doc__)
    add = parser.add_argument
    add("--faults", type=_positive, default=20_000, help="how many to play")
    add("--seed", type=_count, default=0, help="the first seed")
    add("--jobs", type=_positive, default=os.cpu_count() or 1, help="processes")
    add("--replay", type=_scenario, metavar="SEED|FILE", help="play only this")
    add("--log", action="store_true", help="with --replay, show the events and the services' logs")
    add("--shrink", type=_count, default=MAX_PLAYS, metavar="PLAYS", help="0 leaves a failure long")
    add("--bug", choices=BUGS, help="plant this bug first")
    return parser


if __name__ == "__main__":
    sys.exit(main())
