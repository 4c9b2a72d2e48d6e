import logging
from functools import partial

import pytest

from tests.services.http.servers import serving


@pytest.fixture(params=["plain", "tls"])
def either(request, tmp_path):
    """`serving`, once without TLS and once with."""
    return partial(serving, tmp_path if request.param == "tls" else None)


@pytest.fixture(autouse=True)
def no_errors_logged(caplog):
    """The event loop only logs what a protocol raises."""
    yield
    assert not [r.getMessage() for r in caplog.get_records("call") if r.levelno >= logging.ERROR]
