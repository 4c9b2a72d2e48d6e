"""A catalog of the run's own in the user's PostgreSQL: a schema that is dropped afterwards."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from coordinator.catalog.engine import database_url, libpq_options, shown
from rackstore.errors import RackstoreError

_PREFIX = "rackstore_chaos_"
_SEARCH_PATH = "-csearch_path="


@contextmanager
def scratch_schema(text: str) -> Iterator[str]:
    """A URL under which only the new schema is seen, so no catalog that is there is touched."""
    url, name = database_url(text, Path()), _PREFIX + secrets.token_hex(6)
    _run(url, sa.schema.CreateSchema(name))
    try:
        options = " ".join([*url.normalized_query.get("options", ()), _SEARCH_PATH + name])
        yield url.update_query_dict({"options": options}).render_as_string(hide_password=False)
    finally:
        with suppress(RackstoreError):  # the run's own outcome says more
            _run(url, sa.schema.DropSchema(name, cascade=True))


def empty_schema(text: str) -> None:
    """Drop all that is under a URL from `scratch_schema`."""
    url = database_url(text, Path())
    name = url.normalized_query["options"][-1].rpartition(_SEARCH_PATH)[2]
    if not name.startswith(_PREFIX):
        raise RackstoreError(f"{shown(url)} names no schema that chaos has made")
    _run(url, sa.schema.DropSchema(name, cascade=True))
    _run(url, sa.schema.CreateSchema(name))


def _run(url: sa.URL, statement: sa.Executable) -> None:
    engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=libpq_options(url))
    try:
        with engine.begin() as connection:
            connection.execute(statement)
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        raise RackstoreError(f"cannot make a schema in {shown(url)}: {cause}") from None
