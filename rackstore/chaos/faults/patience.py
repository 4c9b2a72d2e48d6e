"""Asking again, of a store that is being broken."""

import time
from collections.abc import Callable
from typing import TypeVar

from rackstore.errors import RackstoreError

T = TypeVar("T")

HEAL_SECONDS = 120
POLL_SECONDS = 0.25


def may_pass(error: RackstoreError) -> bool:
    """A coordinator may be starting, or may not have heard yet that a node is back."""
    return error.status in (None, 409, 503)


def insist(request: Callable[[], T]) -> T:
    deadline = time.monotonic() + HEAL_SECONDS
    while True:
        try:
            return request()
        except RackstoreError as error:
            if not may_pass(error) or time.monotonic() > deadline:
                raise
        time.sleep(POLL_SECONDS)
