import time

import pytest

from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import open_engine, sqlite_url


@pytest.fixture
def sqlite_catalog(tmp_path):
    catalog = Catalog(open_engine(sqlite_url(tmp_path)), time)
    yield catalog
    catalog.close()
