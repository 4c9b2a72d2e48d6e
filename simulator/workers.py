"""The processes in which scenarios are played.

The order of a set of strings depends on a number that Python draws as it starts. Workers are
started with that number fixed, so a scenario replays exactly in any of them.
"""

import gc
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from multiprocessing import get_context
from unittest.mock import patch

from simulator.bugs import BUGS
from simulator.play.run import Result, play
from simulator.scenario import Scenario

_ENVIRONMENT = {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}


@contextmanager
def workers(count: int) -> Iterator[ProcessPoolExecutor]:
    with (
        patch.dict(os.environ, _ENVIRONMENT),
        ProcessPoolExecutor(count, get_context("spawn"), initializer=gc.freeze) as pool,
    ):
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def work(scenario: Scenario, bug: str | None = None, keep_log: bool = False) -> Result:
    """What a worker is given to do."""
    with BUGS[bug]() if bug else nullcontext():
        return play(scenario, keep_log)
