"""`make fuzz`: run atheris on each target in turn, or on those that are named.

    python -m tests.fuzz [--seconds 300] [TARGET ...]

What a run learns is kept in build/fuzz/TARGET for the next. An input that fails is written to
tests/fuzz/findings/TARGET, where the tests replay it: fix the fault, name the file, commit both.
"""

import argparse
import inspect
import subprocess
import sys
import time
import tracemalloc

import atheris

from tests.fuzz.catalog import FINDINGS, NAMES, examples, load
from tests.support.paths import ROOT

CORPORA = ROOT / "build" / "fuzz"
HANG_SECONDS = 600
"""By the wall clock. A target's own limit is in CPU time, which a busy machine does not stretch."""


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz")
    parser.add_argument("--seconds", type=int, default=300, help="for each target")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(NAMES))
    arguments = parser.parse_args()
    names = arguments.targets or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no target {min(unknown)}; there are {', '.join(NAMES)}")
    if len(names) == 1:
        fuzz(names[0], arguments.seconds)
    # libFuzzer ends the process that it runs in, so each target has its own.
    command = [sys.executable, "-m", "tests.fuzz", f"--seconds={arguments.seconds}"]
    if failed := [name for name in names if subprocess.run([*command, name]).returncode]:
        sys.exit(f"Failed: {', '.join(failed)}. The inputs are in {FINDINGS}.")


def fuzz(name, seconds):
    target = load(name)
    assert all(map(target.check, target.seeds())), "the target no longer reaches its parser"
    corpus, findings = CORPORA / name, FINDINGS / name
    for folder in (corpus, findings):
        folder.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(examples(name)):
        (corpus / f"example-{number}").write_bytes(data)
    words = CORPORA / f"{name}.dict"
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in target.WORDS)
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    instrument(target.WATCHED)
    options = {
        "max_total_time": seconds,
        "timeout": HANG_SECONDS,
        "max_len": target.MAX_INPUT_BYTES,
        "dict": words,
        "artifact_prefix": f"{findings}/",
        "report_slow_units": HANG_SECONDS,
        "print_final_stats": 1,
    }
    flags = [f"-{option}={value}" for option, value in options.items()]
    tracemalloc.start()
    atheris.Setup([name, str(corpus), *flags], lambda data: check_within_limits(target, data))
    atheris.Fuzz()


def instrument(prefixes):
    """Coverage guides the search in these modules. All others run at their usual speed."""
    for name, module in list(sys.modules.items()):
        if name.startswith(prefixes):
            owned = [v for v in vars(module).values() if getattr(v, "__module__", "") == name]
            members = [m for v in owned if isinstance(v, type) for m in vars(v).values()]
            for function in {inspect.unwrap(each) for each in owned + members if callable(each)}:
                if inspect.isfunction(function):
                    atheris.instrument_func(function)


def check_within_limits(target, data):
    tracemalloc.reset_peak()
    held, started = tracemalloc.get_traced_memory()[0], time.process_time()
    target.check(data)
    seconds, peak = time.process_time() - started, tracemalloc.get_traced_memory()[1] - held
    assert seconds <= target.MAX_CPU_SECONDS, f"the input took {seconds:.1f} s"
    assert peak <= target.MAX_MEMORY_BYTES, f"the input took {peak} bytes"


if __name__ == "__main__":
    main()
