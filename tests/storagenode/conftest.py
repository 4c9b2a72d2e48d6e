import pytest

from tests.storagenode.nodes import Nodes


@pytest.fixture
async def nodes(tmp_path):
    """No node runs until the test starts it."""
    started = Nodes(tmp_path)
    yield started
    started.close()


@pytest.fixture
async def one(nodes):
    """With the node `a` running."""
    await nodes.start("a")
    return nodes
