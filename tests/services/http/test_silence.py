"""A connection that dies without a reset, while its server goes on taking new ones."""

import asyncio
import ctypes
import socket
import struct
import sys

import pytest

from services.http import dialing
from services.http.client import Endpoint
from services.protocol.node_client import REQUEST_SECONDS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's socket filters")

SO_ATTACH_FILTER, BPF_RETURN = 26, 6


def deafen(writer):
    """The kernel drops whatever comes for this connection, and acknowledges none of it."""
    accept_nothing = ctypes.create_string_buffer(struct.pack("HBBI", BPF_RETURN, 0, 0, 0))
    program = struct.pack("HP", 1, ctypes.addressof(accept_nothing))
    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, program)


def test_a_put_that_waits_for_a_nodes_memory_gets_all_its_time():
    assert dialing.SILENCE_SECONDS >= REQUEST_SECONDS


@pytest.mark.parametrize(
    ("death", "answered_by"), [("while idle", b"2"), ("in a request", b"2"), ("never", b"1")]
)
async def test_a_dead_connection_is_replaced_and_a_slow_one_is_not(monkeypatch, death, answered_by):
    monkeypatch.setattr(dialing, "SILENCE_SECONDS", 2)
    writers = []

    async def serve(reader, writer):
        writers.append(writer)
        number = len(writers)
        while line := await reader.readline():
            await reader.readuntil(b"\r\n\r\n")
            if b"/long" in line and number == 1:
                await asyncio.sleep(0.5)  # The request has been acknowledged by now.
                if death == "in a request":
                    deafen(writer)
                    return
                await asyncio.sleep(3)
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n%d" % number)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        endpoint = Endpoint(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", {}, None)
        try:
            assert (await endpoint.request("GET", "/short")).body == b"1"
            if death == "while idle":
                deafen(writers[0])
            reply = await asyncio.wait_for(endpoint.request("GET", "/long"), 60)
            assert reply.body == answered_by
        finally:
            endpoint.close()
            for writer in writers:
                writer.close()
