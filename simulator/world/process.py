"""A process is an event loop of its own, so that it can be frozen or killed between any two steps.

It has no sockets and no threads. What is given to an executor runs whole, at a seeded moment.
"""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import Executor, Future
from contextlib import suppress
from contextvars import Context, copy_context
from typing import Any, TypeVar

from simulator.world.scheduler import Call, Scheduler

T = TypeVar("T")

THREAD_SECONDS = 0.001
STALL_SECONDS = 0.05
STALL_SHARE = 0.02
"""A thread mostly starts and returns within the first time, and this often within the second."""


class _Task(asyncio.Task[T]):
    """Hashed by age, not by address, so that a set of tasks has one order in every run."""

    def __init__(self, work: Any, process: "Process", context: Context | None) -> None:
        self._number = next(process.scheduler.numbers)
        super().__init__(work, loop=process, context=context)

    def __hash__(self) -> int:
        return self._number


class Process(asyncio.BaseEventLoop):
    def __init__(self, name: str, scheduler: Scheduler) -> None:
        super().__init__()
        self.name, self.scheduler = name, scheduler
        self.alive = True
        self.parked: list[Call] | None = None
        self.after_thread: Callable[[], None] | None = None
        self._tasks: dict[asyncio.Task[Any], None] = {}

    def freeze(self) -> None:
        if self.parked is None:
            self.parked = []

    def thaw(self) -> None:
        self.scheduler.ready.extend(self.parked or ())
        self.parked = None

    def kill(self) -> None:
        """Its coroutines are unwound now, with nothing that they start being run.

        Left to the garbage collector, their `finally` blocks would act within another process.
        """
        self.alive = False
        running = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        while self._tasks:
            work: Any = self._tasks.popitem()[0].get_coro()
            while work.cr_frame and not work.cr_running:
                with suppress(Exception, asyncio.CancelledError):
                    work.close()
        asyncio._set_running_loop(running)
        self.close()

    def time(self) -> float:
        return self.scheduler.now

    def call_soon(self, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        call = Call(self, callback, args, copy_context() if context is None else context)
        self.scheduler.ready.append(call)
        return call

    def call_at(  # type: ignore[override]
        self, when: float, callback: Any, *args: Any, context: Context | None = None
    ) -> Any:
        call = Call(self, callback, args, copy_context() if context is None else context)
        self.scheduler.call_at(when, call)
        return call

    def call_later(  # type: ignore[override]
        self, delay: float, callback: Any, *args: Any, context: Context | None = None
    ) -> Any:
        return self.call_at(self.scheduler.now + delay, callback, *args, context=context)

    def create_task(
        self, coro: Any, *, name: object = None, context: Context | None = None, **_: object
    ) -> asyncio.Task[Any]:
        task: asyncio.Task[Any] = _Task(coro, self, context)
        self._tasks[task] = None
        task.add_done_callback(self._tasks.__delitem__)
        return task

    def watch(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """A task of the simulator's own: if it raises, the run fails."""

        def ended(task: asyncio.Task[T]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self.scheduler.fail(error)

        task = self.create_task(work)
        task.add_done_callback(ended)
        return task

    def run_in_executor(self, executor: object, func: Any, *args: Any) -> asyncio.Future[Any]:  # type: ignore[override]
        done = self.create_future()

        def deliver(settle: Callable[[Any], None], outcome: object) -> None:
            if not done.cancelled():
                settle(outcome)

        def work() -> None:
            try:
                self.call_later(self._thread_seconds(), deliver, done.set_result, func(*args))
            except Exception as error:
                self.call_later(self._thread_seconds(), deliver, done.set_exception, error)
            if self.after_thread:
                self.after_thread()

        self.call_later(self._thread_seconds(), work)
        return done

    def get_debug(self) -> bool:
        return False

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """Errors that nobody collected are only logged by a real loop, too."""

    def _thread_seconds(self) -> float:
        draw = self.scheduler.random.random()
        return draw / STALL_SHARE * STALL_SECONDS if draw < STALL_SHARE else draw * THREAD_SECONDS


class Inline(Executor):
    """For work that is submitted with no event loop."""

    def submit(self, work: Callable[..., T], /, *args: Any, **options: Any) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(work(*args, **options))
        except Exception as error:
            future.set_exception(error)
        return future
