"""What an earlier release sends must go on meaning the same."""

import json

import msgspec
import pytest
from msgspec import msgpack

from services.protocol import wire
from services.traffic import Flow, Tally
from tests.support.paths import FIXTURES

STORED = {
    kind: sample
    for file in ("node-protocol-v1.json", "node-protocol-v1-log.json")
    for kind, sample in json.loads((FIXTURES / file).read_text()).items()
}

NAME = "0000000000001002-7-0000000000000001"
REF = wire.ChunkRef(NAME, b"checksum")
STEP = wire.Step("a", 1, inputs=(wire.Step("b", 2, REF, (1, 0), (), None, 3, 2),), matrix=b"\1\2")
TALLY = Tally([Flow("b", "a", 12)], 34)
PEER = wire.Peer("a", "http://127.0.0.1:9001", "rack", "cluster")
MESSAGES = [
    REF,
    STEP,
    PEER,
    wire.Append(8, "term", 7, "earlier", 6, b"record"),
    wire.StepRequest("job", STEP, 0, 6),
    wire.Rebuild("job", STEP, NAME, b"code", 1234, 6, 65536, b"checksum", b"prints", b"n", False),
    wire.Rebuilt(b"checksum", "disk", TALLY),
    wire.Check([REF], True),
    wire.Checked([NAME], [], 12),
    wire.Names([NAME]),
    wire.Listing([NAME]),
    wire.Description(NAME, b"head"),
    wire.Hello(5, "version", [PEER]),
    wire.Report("disk", "boot", 5, "version", 1, 2, 3, True, 4, "/data"),
    wire.Faults(0.5, ["a"], True, True, 2),
    wire.Failure("absent", "it is not here", "b", NAME, TALLY),
]


def test_every_message_has_a_stored_sample():
    kinds = [kind for kind in vars(wire).values() if isinstance(kind, type(wire.Step))]
    defined = {kind.__name__ for kind in kinds if kind.__module__ == wire.__name__}
    assert defined == set(STORED) == {type(message).__name__ for message in MESSAGES}


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_messages_cross_between_releases(message):
    kind = type(message)
    stored = bytes.fromhex(STORED[kind.__name__])
    assert msgpack.decode(stored, type=kind) == message
    fields = msgpack.decode(stored)
    assert msgpack.decode(msgpack.encode(message)).items() >= fields.items()
    assert msgpack.decode(msgpack.encode(fields | {"later": 1}), type=kind) == message


def test_the_tally_header():
    assert msgspec.json.encode(TALLY) == b'[[["b","a",12]],34]'
