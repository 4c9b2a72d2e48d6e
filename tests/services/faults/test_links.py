"""Capped uplinks, on a clock that the test holds."""

from types import SimpleNamespace

import pytest

from services.config.settings import LinkCaps
from services.faults import links
from services.faults.links import Links
from services.protocol.wire import Peer

A1, A2 = Peer("a1", "", "a", "east"), Peer("a2", "", "a", "east")
B, C = Peer("b1", "", "b", "east"), Peer("c1", "", "c", "west")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0, waits=[])

    async def sleep(seconds):
        clock.waits.append(seconds)

    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(links, "asyncio", SimpleNamespace(sleep=sleep))
    return clock


@pytest.mark.parametrize(
    ("transfers", "waits"),
    [
        ([(A1, A2), (A1, A1)], []),
        ([(A1, B), (A2, B)], [1, 2]),
        ([(A1, B), (B, A1)], [1, 1]),
        ([(A1, None), (None, A2), (A2, None)], [4, 4, 8]),
        ([(A1, C), (B, C), (B, A1)], [4, 8, 2]),
    ],
    ids=["in a rack", "rack mates share", "each way", "coordinator", "clusters"],
)
async def test_transfers_queue_on_the_links_that_they_cross(tmp_path, clock, transfers, waits):
    caps = LinkCaps(tmp_path / "links", rack_rate=100, cluster_rate=25)
    for source, target in transfers:
        # Each has its own Links, as each process does.
        await Links(caps, clock).carry(source, target, 100)
    assert clock.waits == waits


async def test_an_idle_link_saves_nothing_up_and_no_rate_is_no_cap(tmp_path, clock):
    capped = Links(LinkCaps(tmp_path, rack_rate=100), clock)
    await capped.carry(A1, C, 100)
    clock.now += 60
    await capped.carry(A1, C, 200)
    await Links(LinkCaps(tmp_path, cluster_rate=1), clock).carry(A1, B, 100)
    assert clock.waits == [1, 2]
