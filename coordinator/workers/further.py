"""A worker other than the first. It serves S3 itself, and passes admin requests on."""

import socket
from contextlib import suppress

from prometheus_client import Metric
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import Message, Receive, Scope, Send

from coordinator.activity import Activity
from coordinator.admin.api import OPEN_PATHS
from coordinator.app import CoordinatorApp
from coordinator.errors import StoreError, Unavailable
from coordinator.store import Store
from coordinator.workers.link import Link


class FurtherWorker:
    def __init__(self, store: Store, calls: socket.socket) -> None:
        self.app = CoordinatorApp(store, self._pass_on)
        self._store, self._link = store, Link(calls)
        self._activity = Activity(store.metrics, store.traffic, store.budget, store.reader)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            await self.app(scope, receive, send)
            return

        async def send_once_linked(message: Message) -> None:
            if message["type"] == "lifespan.startup.complete":
                await self._link.open(
                    {
                        "ready": self._ready,
                        "metrics": self._metrics,
                        "traffic": self._activity.traffic_so_far,
                        "read": self._activity.find_read,
                        "publish holds": self._publish_holds,
                        "catch up": self._catch_up,
                    }
                )
            else:
                await self._link.close()
            await send(message)

        await self.app(scope, receive, send_once_linked)

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Its credentials and its length have been checked."""
        try:
            # Anyone may call the open paths, and none of them takes a body.
            body = b"" if scope["path"] in OPEN_PATHS else await Request(scope, receive).body()
            answer = await self._link.call("admin", scope, body)
        except ClientDisconnect:
            return
        except Unavailable as error:
            await JSONResponse({"error": str(error)}, error.status)(scope, receive, send)
            return
        for message in answer:
            await send(message)

    async def _ready(self) -> None:
        """That it answers is the answer."""

    async def _metrics(self) -> list[Metric]:
        return self._activity.own_metrics()

    async def _publish_holds(self) -> None:
        if self._store.lineage.proven:
            with suppress(StoreError):
                await self._store.lineage.refresh()
                await self._store.lease.beat()

    async def _catch_up(self) -> None:
        membership = self._store.membership
        with suppress(StoreError):
            await membership.refresh()
            await membership.ask_again(membership.members)
