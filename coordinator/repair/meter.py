"""Counting a job's traffic while it runs, and each byte once.

A job's tallies come with its results. Until then, its receivers are asked what they have got.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from services.errors import NodeError
from services.protocol.node_client import NodeClient
from services.traffic import Flow, Tally

ASK_SECONDS = 1
"""A job that ends sooner costs no request."""

Ends = tuple[str, str]


class Meter:
    def __init__(self, count: Callable[[Tally], None]) -> None:
        self._count = count
        self._in_results: Counter[Ends] = Counter()
        self._counted: Counter[Ends] = Counter()

    def add_result(self, tally: Tally) -> None:
        """The tally of one root, which has ended or failed."""
        self._in_results += _by_ends(tally)
        self._catch_up(self._in_results, tally.disk_read_bytes)

    async def watch(self, nodes: NodeClient, node: str, job: str) -> None:
        """Until cancelled. A node that cannot say is counted when the results come."""
        while True:
            await asyncio.sleep(ASK_SECONDS)
            with suppress(NodeError):
                self._catch_up(_by_ends(await nodes.received(node, job)))

    def _catch_up(self, known: Counter[Ends], disk_read_bytes: int = 0) -> None:
        news = known - self._counted
        self._counted += news
        self._count(Tally([Flow(*ends, size) for ends, size in news.items()], disk_read_bytes))


def _by_ends(tally: Tally) -> Counter[Ends]:
    sizes: Counter[Ends] = Counter()
    for flow in tally.flows:
        sizes[flow.source, flow.target] += flow.size_bytes
    return sizes
