"""One node, as this coordinator sees it now."""

import asyncio
from dataclasses import dataclass
from typing import Literal

from coordinator.catalog.rows import NodeRow
from services.config.settings import MIB
from services.protocol import wire

State = Literal["up", "slow", "down", "full", "failing", "refused"]

ROOMY_BYTES = 64 * MIB
"""With this much above its reserve, a disk has room for any chunk."""
FREED_BYTES = MIB // 4
REFUSAL_SECONDS = 60


@dataclass
class Refusal:
    """A chunk did not fit. The disk may still have room for a smaller one, and so not be `full`."""

    at: float
    free_bytes: int | None = None
    """In the first report since."""

    def still_holds(self, report: wire.Report, now: float) -> bool:
        if self.free_bytes is None:
            self.free_bytes = report.free_bytes
        roomy = min(self.free_bytes + FREED_BYTES, report.reserve_bytes + ROOMY_BYTES)
        return report.free_bytes < roomy and now - self.at < REFUSAL_SECONDS


@dataclass(eq=False)
class Member:
    row: NodeRow
    state: State = "down"
    detail: str = "not heard from yet"
    down_since: float = 0.0
    report: wire.Report | None = None
    heard_at: float = 0.0
    """When the latest greeting that it answered was sent. Older failures are no news."""
    answered_at: float = 0.0
    """When it last answered a greeting or a ping, or took a chunk."""
    maybe_slow: bool = True
    """It is down only for missing a brief greeting, and may yet answer a full one."""
    returns: int = 0
    """How often it has come back, or restarted."""
    refusal: Refusal | None = None
    hello: asyncio.Task[None] | None = None
    ping: asyncio.Task[None] | None = None
    pinged_at: float = 0.0

    @property
    def answers(self) -> bool:
        return self.state in ("up", "full", "slow", "failing")

    @property
    def prompt(self) -> bool:
        return self.state in ("up", "full")

    @property
    def reliable(self) -> bool:
        """It answers, and its disk is not failing."""
        return self.answers and self.state != "failing"

    @property
    def short_of_space(self) -> bool:
        return self.reliable and bool(self.refusal or (self.report and self.report.full))

    @property
    def boot(self) -> str:
        """The run of the node that was last heard from."""
        return self.report.boot if self.report else ""
