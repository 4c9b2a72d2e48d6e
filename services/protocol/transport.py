"""What carries a `NodeClient`'s requests: HTTP connections, unless it is given something else."""

import ssl
from collections.abc import Callable, Sequence
from typing import Protocol

from services.http.client import Bytes, Reply


class Transport(Protocol):
    """The way to one node. Failures are `OSError`; the caller sets timeouts, and may cancel.

    An errno that `is_shortage` knows means that the request is to be tried again.
    """

    @property
    def url(self) -> str: ...

    async def request(
        self, method: str, path: str, body: Sequence[Bytes] = (), into: Sequence[memoryview] = ()
    ) -> Reply:
        """Send the parts of `body` as one. A 200's body fills `into` exactly, if that is given."""

    def close(self) -> None:
        """Requests under way may finish."""


TransportFactory = Callable[[str, dict[str, str], ssl.SSLContext | None], Transport]
"""Takes a node's URL, the headers of every request to it, and whom to trust. A `Pool` is one."""
