"""Taking over the chance that the services draw from the system."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from random import Random
from unittest.mock import patch


@contextmanager
def seeded(random: Random) -> Iterator[None]:
    """Ids and keys come from `random`, and no finalizer runs at a moment that it did not choose.

    The order of a set of strings is fixed as Python starts; see `simulator.workers`.
    """
    gc.disable()
    try:
        with (
            patch("secrets.token_bytes", random.randbytes),
            patch("secrets.randbits", random.getrandbits),
        ):
            yield
    finally:
        gc.enable()
