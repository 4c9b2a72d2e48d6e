import pytest

from simulator.workers import work, workers


@pytest.fixture(scope="module")
def pool():
    with workers(1) as pool:
        yield pool


@pytest.fixture
def play(pool):
    return lambda scenario, bug=None: pool.submit(work, scenario, bug).result()
