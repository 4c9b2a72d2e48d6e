"""The time as the services are given it, so that a whole store can run on a virtual clock.

Waits and timeouts go by the event loop, which whoever supplies the clock also supplies.
"""

from typing import Protocol


class Clock(Protocol):
    """The `time` module is one."""

    def time(self) -> float:
        """Seconds since 1970, for what is stored or compared across processes."""

    def monotonic(self) -> float:
        """Seconds that never go back, for intervals within a process."""
