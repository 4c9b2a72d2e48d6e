"""Doing one thing to each object of a tree, several at a time."""

import threading
from collections.abc import Callable, Iterable
from typing import TypeVar

from rackstore.errors import RackstoreError

Item = TypeVar("Item")

WORKERS = 8


class Batch:
    """After the first failure, or Ctrl-C, no item is begun and those under way are broken off."""

    def __init__(self) -> None:
        self._over = threading.Event()

    def check(self) -> None:
        """Long work calls this as it goes."""
        if self._over.is_set():
            raise RackstoreError("broken off")

    def run(self, work: Callable[[Item], object], items: Iterable[Item]) -> int:
        """Returns how many items were done, or raises the first failure."""
        from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

        running: set[Future[object]] = set()
        count = 0

        def wait_for_room(most: int) -> None:
            while len(running) > most:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    running.remove(future)
                    future.result()

        with ThreadPoolExecutor(WORKERS) as pool:
            try:
                for item in items:
                    wait_for_room(WORKERS - 1)
                    running.add(pool.submit(work, item))
                    count += 1
                wait_for_room(0)
            finally:
                self._over.set()
        return count
