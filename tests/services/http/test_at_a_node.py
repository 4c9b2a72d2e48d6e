"""A node's connections, which pass bodies on in a way of their own."""

import asyncio
import itertools
import resource

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.protocol import wire as protocol
from tests.storagenode.nodes import SECRET, STORE, Chunk, Nodes
from tests.support.wire_http import Request, Wire, odd_forms, pieces_of, seeded

LINES = f"Authorization: Bearer {SECRET}", f"{protocol.TO}: {STORE}/a"


@pytest.fixture
async def nodes(tmp_path):
    started = Nodes(tmp_path)
    yield started
    started.close()


async def test_chunks_put_in_odd_forms_in_a_pipeline_are_stored_whole(nodes):
    await nodes.start("a")
    port, stored = int(nodes.client.peers["a"].url.rpartition(":")[2]), []
    segments = itertools.count(2, 2)

    @settings(seeded, max_examples=25)
    @given(st.lists(st.sampled_from([1, 100, 100_000]), min_size=1, max_size=3), st.data())
    def put(sizes, data):
        chunks = [Chunk(next(segments), symbol_bytes=size) for size in sizes]
        requests = [Request("PUT", f"/v1/chunks/{c.name}", LINES, c.head + c.data) for c in chunks]
        stream = b"".join(data.draw(odd_forms(request, chunked=False)) for request in requests)
        with Wire(port) as wire:
            wire.send_apart(data.draw(pieces_of(stream)))
            assert [wire.answer().status for _ in chunks] == [204] * len(chunks)
        stored.extend(chunks)

    put()
    assert stored and all([await nodes.read("a", chunk) == chunk.data for chunk in stored])


def _few_descriptors():
    resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128))


async def test_a_node_with_few_descriptors_serves_more_callers_than_that(nodes):
    await nodes.start("a", prepare=_few_descriptors)
    chunks = [Chunk(2 * number) for number in range(1, 201)]
    await asyncio.gather(*(nodes.put("a", chunk) for chunk in chunks), nodes.hello("a"))
    read = await asyncio.gather(*(nodes.read("a", chunk) for chunk in chunks))
    assert read == [chunk.data for chunk in chunks]
