"""The fuzz targets, and the inputs that each starts from. A target is a module in targets/ with:

check(data)         raises if the parser breaks its contract; true if it accepted the input
seeds()             inputs that the parser accepts
WORDS               byte strings for the mutator to splice in
WATCHED             prefixes of the modules whose coverage guides the search
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES     for one input
"""

import importlib
from pathlib import Path

FINDINGS = Path(__file__).parent / "findings"
NAMES = sorted(path.stem for path in (Path(__file__).parent / "targets").glob("*.py"))


def load(name):
    return importlib.import_module(f"tests.fuzz.targets.{name}")


def findings(name):
    return sorted((FINDINGS / name).glob("*"))


def examples(name):
    return [*load(name).seeds(), *(path.read_bytes() for path in findings(name))]
