"""The tests of a module share its `store` fixture, and each takes a bucket of its own."""

import pytest

from tests.support.stores import new_bucket, reset


@pytest.fixture
def client(store):
    """Whatever the test breaks or stores is mended or deleted afterwards."""
    yield store.client
    reset(store)


@pytest.fixture
def bucket(store, client, request):
    return new_bucket(store, request)
