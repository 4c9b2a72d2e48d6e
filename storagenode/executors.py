"""Where a node does the work that must not hold up its event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, NamedTuple, Self, TypeVar

T = TypeVar("T")

DISK_THREADS = 16


class Executors(NamedTuple):
    disk: Executor
    """File-system calls that a request waits for."""
    compute: Executor
    """Multiplying and hashing large buffers."""
    background: Executor
    """The count of used bytes, and the probe of the disk, which must not queue behind requests."""

    @classmethod
    def threads(cls) -> Self:
        return cls(
            disk=ThreadPoolExecutor(DISK_THREADS, "disk"),
            compute=ThreadPoolExecutor(thread_name_prefix="compute"),
            background=ThreadPoolExecutor(thread_name_prefix="background"),
        )


class DiskThreads:
    """A thread pool for one event loop, with none of an executor's futures and conditions."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[tuple[Callable[[], Any], Callable[[Any], None]]] = SimpleQueue()
        self._threads = self._unfinished = 0

    def start(self, work: Callable[[], T], done: Callable[[T], None]) -> None:
        """`done` is given the result, on the loop. `work` must not raise."""
        if self._threads <= self._unfinished and self._threads < DISK_THREADS:
            loop = asyncio.get_running_loop()
            threading.Thread(target=self._serve, args=(loop,), name="disk", daemon=True).start()
            self._threads += 1
        self._unfinished += 1
        self._queue.put((work, done))

    def _serve(self, loop: asyncio.AbstractEventLoop) -> None:
        while True:
            work, done = self._queue.get()
            result = work()
            del work  # with the body that it holds
            if loop.is_closed():
                return
            loop.call_soon_threadsafe(self._finish, done, result)

    def _finish(self, done: Callable[[T], None], result: T) -> None:
        self._unfinished -= 1
        done(result)
