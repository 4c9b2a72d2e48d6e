"""A policy is held against a batch delete while neither the writers nor the loop wait for it."""

import asyncio
from itertools import count
from types import SimpleNamespace
from xml.etree.ElementTree import fromstring

from coordinator.s3.operations import writes


def test_a_batch_is_decided_before_its_commit_and_in_turns(monkeypatch):
    events, keys = [], "<Object><Key>a</Key></Object>" * 2

    async def document():
        return fromstring(f"<Delete>{keys}</Delete>")

    async def write(change):
        events.append("commit")
        return [None, None]

    def require(*_):
        events.append("decision")
        asyncio.get_running_loop().call_soon(events.append, "other request")

    monkeypatch.setattr(writes, "Payload", lambda _: SimpleNamespace(document=document))
    slow = SimpleNamespace(monotonic=count().__next__)
    backend = SimpleNamespace(catalog=SimpleNamespace(write=write), clock=slow)
    request = SimpleNamespace(permit=SimpleNamespace(require=require), headers={})
    asyncio.run(writes.delete_objects(backend, request))
    assert events == ["decision", "other request"] * 2 + ["commit"]
