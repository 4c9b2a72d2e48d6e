"""Where a node does the work that must not hold up its event loop."""

from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple, Self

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
