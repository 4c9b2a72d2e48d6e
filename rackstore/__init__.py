"""The `rackstore` command and the Python client."""

from typing import TYPE_CHECKING

from rackstore.errors import RackstoreError

if TYPE_CHECKING:
    from rackstore.client import Client

__all__ = ["Client", "RackstoreError"]


def __getattr__(name: str) -> object:
    """Import the client on first use: a store's own processes never need it."""
    if name == "Client":
        from rackstore.client import Client

        return Client
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
