import itertools

import pytest

from rackstore.local.store import LocalStore
from tests.coordinator.s3.access import STALL_SECONDS, Raw, boto

_numbers = itertools.count()


@pytest.fixture(scope="package")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("s3"), tuning={"stall_seconds": STALL_SECONDS}) as live:
        yield live


@pytest.fixture(scope="package")
def s3(store):
    return boto(store)


@pytest.fixture(scope="package")
def raw(store):
    with Raw(store) as client:
        yield client


@pytest.fixture
def bucket(store):
    name = f"bucket-{next(_numbers)}"
    store.client.make_bucket(name)
    return name
