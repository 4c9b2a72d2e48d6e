import time
from contextlib import closing, contextmanager

import pytest

from coordinator.catalog.engine import connect, database_url, open_engine
from coordinator.catalog.rows import BucketRow, ObjectRow
from coordinator.catalog.session import Transaction
from tests.support.postgres import shared_server


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def catalog(request, tmp_path_factory):
    """Opens a transaction on an empty bucket, and takes back whatever it does."""
    url = shared_server().database() if request.param == "postgres" else ""
    engine = open_engine(database_url(url, tmp_path_factory.mktemp("catalog")))
    with closing(connect(engine, writer=False)) as connection:

        @contextmanager
        def trial():
            connection.execute("BEGIN")
            try:
                tx = Transaction(connection, engine.dialect, commit=1, now=time.time())
                tx.put(BucketRow("bucket", b"", 0.0), BucketRow("other", b"", 0.0))
                tx.put(ObjectRow("other", b"a", 0, 0, "", 0.0, b""))
                yield tx
            finally:
                connection.execute("ROLLBACK")

        trial.connection = connection
        yield trial
