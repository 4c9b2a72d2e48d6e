"""Starting a coordinator, as one process or as several workers."""

import gc
import os
import secrets
import signal
import socket
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from starlette.types import ASGIApp

from coordinator.app import CoordinatorApp
from coordinator.cluster.lease import worker_id
from coordinator.folder import own_folder
from coordinator.store import Store
from coordinator.workers.first import GO, FirstWorker, Forked
from coordinator.workers.further import FurtherWorker
from services.buffers import keep_freed_memory
from services.config.settings import MIB, CoordinatorSettings
from services.errors import SetupError
from services.faults.crash import arm_crash_points
from services.http.dealing import Dealer, Dealt, ended_counts
from services.http.limits import Limits
from services.http.proxies import Proxies
from services.http.server import listen, serve
from services.logs import start_logging
from services.process import Process


def run_coordinator(settings: CoordinatorSettings, listener: socket.socket | None = None) -> None:
    """Serve until signalled. Raises `SetupError` for settings or a catalog that will not do,
    and after the death of a worker."""
    proxies = Proxies(settings.trusted_proxies)
    start_logging("coordinator")
    keep_freed_memory(32 * MIB)
    if settings.allow_faults:
        arm_crash_points()
    with listener or listen(settings.host, settings.port) as bound, own_folder(settings.dir):
        name = settings.name or f"{socket.gethostname()}:{bound.getsockname()[1]}"
        settings = replace(settings, name=name)
        if settings.tuning.workers > 1:
            _run_workers(settings, bound, proxies)
        else:
            app = CoordinatorApp(Store(settings))
            _serve(app, app, settings, bound, proxies)


def _run_workers(settings: CoordinatorSettings, listener: socket.socket, proxies: Proxies) -> None:
    """The others are forked before this process has a thread or a connection to the catalog."""
    count, first_id = settings.tuning.workers, secrets.token_hex(8)
    ended = ended_counts(count)

    def run_further(place: int, channel: socket.socket, calls: socket.socket) -> None:
        start_logging(f"coordinator/{place + 1}")
        if calls.recv(len(GO)):
            worker = FurtherWorker(Store(settings, lease_id=worker_id(first_id, place + 1)), calls)
            dealt = Dealt(channel, ended, place, lambda: os.kill(os.getpid(), signal.SIGTERM))
            _serve(worker, worker.app, settings, dealt, proxies)

    with ExitStack() as stack:
        forked, channels = [], []
        for place in range(1, count):
            (channel, its_channel), (calls, its_calls) = socket.socketpair(), socket.socketpair()
            with its_channel, its_calls:
                keep = its_channel.fileno(), its_calls.fileno()
                process = Process(partial(run_further, place, its_channel, its_calls), keep, None)
            stack.callback(process.kill)
            forked.append(Forked(process, calls))
            channels.append(channel)
        first = FirstWorker(Store(settings, lease_id=first_id), forked)

        def end_unless_failed(signum: int, _: object) -> None:
            """The server raises again the signal that stopped it, which would hide a failure."""
            if not first.failure:
                signal.signal(signum, signal.SIG_DFL)
                signal.raise_signal(signum)

        signal.signal(signal.SIGTERM, end_unless_failed)
        _serve(first, first.app, settings, Dealer(listener, ended, channels), proxies)
    if first.failure:
        raise first.failure


def _serve(
    front: ASGIApp,
    app: CoordinatorApp,
    settings: CoordinatorSettings,
    listener: socket.socket,
    proxies: Proxies,
) -> None:
    limits = Limits(stall_seconds=settings.tuning.stall_seconds)
    gc.freeze()
    try:
        serve(front, settings, listener, limits=limits, proxies=proxies)
    except (SetupError, SystemExit):
        if app.failure:
            raise app.failure from None
        raise
