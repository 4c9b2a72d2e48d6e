"""Waiting for requests to nodes without waiting for a slow node."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

from coordinator.cluster.membership import Membership

T = TypeVar("T")

QUESTION_SECONDS = 0.15
"""A request outstanding this long has its node pinged."""
LOOK_SECONDS = 0.05
STUCK_SECONDS = 4.0
"""A node that answers pings may still have a stuck disk. It gets this long, and four times as
long as its fellows took."""


async def wait_for_prompt(
    membership: Membership,
    requests: Mapping[asyncio.Task[Any], str],
    patient: bool = False,
    until: Callable[[], bool] = lambda: False,
) -> set[asyncio.Task[Any]]:
    """Wait until each request, given with its node, has ended or is not worth waiting for.

    Returns the latter, still running. A patient caller waits for any node not known to be down,
    or `until` it can do without them.
    """
    now = asyncio.get_running_loop().time
    started = now()
    _, pending = await asyncio.wait(requests, timeout=QUESTION_SECONDS)
    fellows_seconds = QUESTION_SECONDS
    while pending:
        members = [membership.members[requests[task]] for task in pending]
        if not any((m.answers or m.maybe_slow) if patient else m.prompt for m in members):
            break
        if patient and until():
            break
        if not patient:
            few_left = len(pending) <= max(1, len(requests) // 4)
            if few_left and now() - started > STUCK_SECONDS + 4 * fellows_seconds:
                break
            for member in members:
                membership.question(member.row.id)
        done, pending = await asyncio.wait(pending, timeout=LOOK_SECONDS)
        if done:
            fellows_seconds = now() - started
    return pending


async def if_prompt(membership: Membership, node: str, request: Awaitable[T]) -> T | None:
    """As `wait_for_prompt`, for a lone request, which needs no task. None if it was given up."""
    loop = asyncio.get_running_loop()
    stuck_at = loop.time() + STUCK_SECONDS + 4 * QUESTION_SECONDS
    timer: asyncio.TimerHandle

    def look() -> None:
        nonlocal timer
        if membership.members[node].prompt and loop.time() < stuck_at:
            membership.question(node)
            timer = loop.call_later(LOOK_SECONDS, look)
        else:
            limit.reschedule(loop.time())

    timer = loop.call_later(QUESTION_SECONDS, look)
    try:
        async with asyncio.timeout(None) as limit:
            return await request
    except TimeoutError:
        return None
    finally:
        timer.cancel()
