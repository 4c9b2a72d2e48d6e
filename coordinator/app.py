"""The coordinator's one port: the admin API, the dashboard, and S3 for every other path."""

import asyncio
import sys
from contextlib import suppress

from starlette.types import ASGIApp, Receive, Scope, Send

from coordinator.activity import Activity, AskOthers, no_others
from coordinator.admin import (
    actions,
    buckets,
    damaged,
    faults,
    keys,
    links,
    offers,
    placement,
    views,
)
from coordinator.admin.api import admin_api, guarded
from coordinator.admin.gauges import Gauges
from coordinator.audit.loss import Forecast
from coordinator.s3.front import S3Front, is_virtual_host
from coordinator.startup import Start, start_patiently
from coordinator.store import Store
from coordinator.ui.front import dashboard, is_visit, to_dashboard
from services.config.settings import metrics_token
from services.errors import SetupError

FIRST_ATTEMPT_SECONDS = 15
"""For so long, connections wait for the start. After that they are answered, with 503."""


class CoordinatorApp:
    def __init__(self, store: Store, admin: ASGIApp | None = None) -> None:
        """`admin` takes the place of `admin_routes`, behind the same check of credentials."""
        self.failure: SetupError | None = None
        """Why it did not start."""
        self._store = store
        self._starting: asyncio.Task[None] | None = None
        self._s3 = S3Front(store.backend, store.metrics)
        secrets = store.settings.secrets
        tokens = secrets.token, metrics_token(secrets.node_secret)
        api = guarded(admin or admin_routes(store), *tokens)
        self._fronts = {b"_api": api, b"_ui": dashboard}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._live(receive, send)
            return
        path: bytes = scope["raw_path"]
        domain = self._store.settings.domain
        # No bucket's name starts with an underscore, but a key may.
        if path.startswith(b"/_") and not is_virtual_host(scope, domain):
            await self._fronts.get(path.split(b"/")[1], self._s3)(scope, receive, send)
        elif path == b"/" and is_visit(scope) and not is_virtual_host(scope, domain):
            await to_dashboard(scope, receive, send)
        else:
            await self._s3(scope, receive, send)

    async def _live(self, receive: Receive, send: Send) -> None:
        await receive()
        try:
            await self._start()
        except SetupError as error:
            self.failure = error
            await send({"type": "lifespan.startup.failed", "message": str(error)})
            return
        await send({"type": "lifespan.startup.complete"})
        await receive()
        if self._starting:
            self._starting.cancel()
        await self._store.stop()
        await send({"type": "lifespan.shutdown.complete"})

    async def _start(self) -> None:
        """Returns once the store has started, or waits for its catalog."""
        if not self._store.settings.waits_for_catalog:
            await self._store.start()
            return
        waiting = asyncio.Event()
        self._starting = starting = asyncio.create_task(start_patiently(self._store, waiting))
        starting.add_done_callback(lambda _: waiting.set())
        with suppress(TimeoutError):
            await asyncio.wait_for(waiting.wait(), FIRST_ATTEMPT_SECONDS)
        if starting.done():
            starting.result()
        else:
            starting.add_done_callback(self._exit_if_failed)

    def _exit_if_failed(self, starting: asyncio.Task[None]) -> None:
        if not starting.cancelled() and (error := starting.exception()):
            self.failure = error if isinstance(error, SetupError) else SetupError(repr(error))
            sys.exit(1)


def admin_routes(store: Store, ask_others: AskOthers = no_others) -> ASGIApp:
    settings, catalog, membership = store.settings, store.catalog, store.membership
    secrets = settings.secrets
    activity = Activity(store.metrics, store.traffic, store.budget, store.reader, ask_others)
    routers = [
        views.router(
            catalog,
            membership,
            store.health,
            store.margins,
            store.jobs,
            activity,
        ),
        buckets.router(catalog, store.commit_log, store.codes, store.lineage, membership),
        offers.router(store.bucket_codes),
        placement.router(catalog, store.codes, store.loader, membership, store.inline),
        actions.router(
            catalog,
            store.commit_log,
            store.lineage,
            membership,
            store.bucket_codes,
            store.healer,
            store.scrubber,
            store.reclaimer,
            store.drainer,
            store.recoder,
        ),
        damaged.router(catalog, store.codes, membership, store.surveyor, store.checker),
        keys.router(catalog, store.commit_log, store.lineage, secrets.secret_key),
        links.router(settings, catalog, store.clock),
    ]
    if settings.allow_faults:
        forecast = Forecast(catalog, store.codes, membership, store.checker)
        routers.append(
            faults.router(
                membership,
                store.nodes,
                store.surveyor,
                forecast,
                store.inline,
                secrets.node_secret,
                store.clock,
            )
        )
    gauges = Gauges(
        store.metrics,
        store.health,
        membership,
        store.lease,
        activity,
        catalog,
        store.scrubber,
    )
    return admin_api(
        routers,
        store.health,
        Start(store).under_way,
        gauges,
        metrics_token(secrets.node_secret),
    )
