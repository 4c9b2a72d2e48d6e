"""Every test here runs on SQLite and on PostgreSQL."""

import time

import pytest

from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import database_url, open_engine
from tests.support.postgres import shared_server


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    return database_url(shared_server().database() if request.param == "postgres" else "", tmp_path)


@pytest.fixture
def catalog(url):
    catalog = Catalog(open_engine(url), time)
    yield catalog
    catalog.close()
