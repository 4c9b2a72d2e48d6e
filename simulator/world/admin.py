"""One admin application for every coordinator that this process runs.

FastAPI takes longer to build it than a whole fault takes to play. So it is built once, on stand-ins
that pass each use on to the coordinator that is running.
"""

from functools import cache
from typing import Any, ClassVar, cast
from unittest.mock import patch

from starlette.types import ASGIApp

from coordinator import app
from coordinator.store import Store

_build_admin = app._admin


class _RunningStore:
    store: ClassVar[Store]

    def __getattr__(self, part: str) -> Any:
        return self.store.settings if part == "settings" else _Part(part)


class _Part:
    def __init__(self, part: str) -> None:
        self.__part = part

    def __getattr__(self, name: str) -> Any:
        return getattr(getattr(_RunningStore.store, self.__part), name)


@cache
def _admin() -> ASGIApp:
    return _build_admin(cast(Store, _RunningStore()))


def coordinator_app(store: Store) -> ASGIApp:
    """Every store must have the same secrets."""
    _RunningStore.store = store
    with patch.object(app, "_admin", lambda _: _admin()):
        return app.CoordinatorApp(store)
