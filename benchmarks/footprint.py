"""The memory and the CPU time of a running store, from /proc."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import psutil


def pss_bytes(pid: int) -> int:
    """Of a process and all its descendants, with shared pages counted once."""
    total = 0
    for process in _tree(pid):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total


class Cpu(NamedTuple):
    """In seconds."""

    coordinator: float = 0
    rest: float = 0
    """Of the store's processes."""
    client: float = 0


def cpu_seconds(pid: int, coordinator_pid: int | None) -> Cpu:
    """So far. The client's is that of the calling thread."""
    coordinator = _tree_seconds(coordinator_pid) if coordinator_pid else 0
    return Cpu(coordinator, _tree_seconds(pid) - coordinator, time.thread_time())


def _tree_seconds(pid: int) -> float:
    total = 0
    for process in _tree(pid):
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def _tree(pid: int) -> list[psutil.Process]:
    root = psutil.Process(pid)
    return [root, *root.children(recursive=True)]


def peak_resident_bytes(pid: int) -> int:
    """The kernel's high-water mark for one process."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM:"))


class Peak:
    """The highest that a figure gets while the block runs, sampled on a thread."""

    def __init__(self, sample: Callable[[], float], every_seconds: float) -> None:
        self.value = 0.0
        self._sample, self._every_seconds = sample, every_seconds
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _watch(self) -> None:
        stopped = False
        while not stopped:
            stopped = self._stop.wait(self._every_seconds)
            self.value = max(self.value, self._sample())
