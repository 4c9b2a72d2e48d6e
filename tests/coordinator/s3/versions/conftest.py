import pytest


@pytest.fixture
def versioned(store, bucket):
    store.client.set_versioning(bucket)
    return bucket


@pytest.fixture
def lockable(store, versioned):
    store.client.set_object_lock(versioned)
    return versioned
