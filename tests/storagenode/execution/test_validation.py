"""Whatever bytes arrive as a plan, they are refused or make one that can run."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import msgpack
from msgspec.structs import replace

from services.errors import BadRequest
from services.protocol import wire
from services.protocol.wire import ChunkRef, Step, StepRequest
from storagenode.api.exchange import decode_message
from storagenode.execution.validation import validate_plan, validate_rebuild
from tests.storagenode.nodes import Chunk

CHUNK = Chunk(symbol_bytes=200_000)
LEAF = CHUNK.step("a")

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)


@st.composite
def steps(draw, node="a", depth=3):
    helpers = draw(st.lists(st.sampled_from("abc"), max_size=2 if depth else 0))
    inputs = tuple(draw(steps(helper, depth - 1)) for helper in helpers)
    reads = tuple(draw(st.lists(st.integers(0, 3), min_size=not inputs, max_size=2)))
    sources = len(reads) + sum(step.width for step in inputs)
    rows = draw(st.integers(0, 2))
    matrix = bytes(rows * sources) if rows else None
    return Step(node, rows or sources, CHUNK.ref if reads else None, reads, inputs, matrix)


def parse(body):
    request = decode_message(body, StepRequest)
    validate_plan(request, "a")
    return request


def runnable(step):
    sources = len(step.reads) + sum(source.width for source in step.inputs)
    fits = (
        step.width == sources if step.matrix is None else len(step.matrix) == step.width * sources
    )
    has_chunk = not step.reads or (step.chunk is not None and len(step.chunk.checksum) == 8)
    return fits and has_chunk and step.width > 0 and all(map(runnable, step.inputs))


@seeded
@given(steps(), st.randoms(use_true_random=True))
def test_sound_plans_pass_and_mutated_ones_are_refused_or_runnable(step, drawn):
    request = StepRequest("job", step, 0, 100)
    body = msgpack.encode(request)
    assert parse(body) == request
    for _ in range(60):
        at = drawn.randrange(len(body))
        mutated = body[:at] + drawn.randbytes(drawn.choice((0, 1, 1, 1, 3))) + body[at + 1 :]
        try:
            parsed = parse(mutated)
        except BadRequest:
            continue
        assert runnable(parsed.step) and parsed.start < parsed.stop


def test_nesting_without_end_is_refused():
    step = b"\x83\xa4node\xa1a\xa5width\x01\xa6inputs\x91"
    with pytest.raises(BadRequest, match="nested too deep"):
        parse(b"\x81\xa4step" + step * 200_000)


SHARED = replace(LEAF, shared_id=1, uses=2)
MANY = (LEAF,) * wire.MAX_PLAN_STEPS


@pytest.mark.parametrize(
    ("step", "stop", "message"),
    [
        (LEAF, 0, "no columns"),
        (replace(LEAF, node="b"), 1, "is for node 'b'"),
        (replace(LEAF, width=3), 1, "2 symbols cannot give 3"),
        (replace(LEAF, matrix=bytes(5)), 1, "cannot have 5 bytes"),
        (replace(LEAF, chunk=None), 1, "names no chunk"),
        (replace(LEAF, chunk=ChunkRef("../mark", bytes(8))), 1, "not the name of a chunk"),
        (replace(LEAF, chunk=ChunkRef(CHUNK.ref.name, b"")), 1, "checksum has 8 bytes"),
        (Step("a", 1, matrix=b""), 1, "takes 0 symbols"),
        (Step("a", 2 * len(MANY), inputs=MANY), 1, "more than 20000 steps"),
        (LEAF, 2**30, "needs 2147483648 bytes on node a"),
        (Step("a", 1, inputs=(Step("b", 1, CHUNK.ref, (0,) * 9, (), bytes(9)),)), 2**26, "node b"),
        (Step("a", 2000, CHUNK.ref, (0,) * 2000, (), bytes(2000**2)), 2**17, "too much"),
        (Step("a", 2, inputs=(SHARED,), shared_id=1, uses=2), 1, "shared id 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_flaw_of_a_plan_is_named(step, stop, message):
    with pytest.raises(BadRequest, match=message):
        validate_plan(StepRequest("job", step, 0, stop), "a")


def test_a_shared_step_needs_its_memory_once():
    step = Step("a", 1, inputs=(SHARED, SHARED, replace(LEAF, node="b")), matrix=bytes(6))
    assert validate_plan(StepRequest("job", step, 0, 10), "a") == (2 + 2 + 1) * 10


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"checksum": None}, "either a checksum or fingerprints"),
        ({"checksum": None, "fingerprints": bytes(32)}, "must have 64 bytes"),
        ({"code": b"short"}, "must have 16 bytes"),
        ({"name": "chunk"}, "not the name"),
        ({"note": bytes(70_000)}, "note"),
        ({"symbol_bytes": 0}, "a chunk has from 1"),
        ({"symbol_bytes": 2**40}, "a chunk has from 1"),
        ({"slice_bytes": 0}, "whole number of pieces"),
        ({"slice_bytes": 1000}, "whole number of pieces"),
        ({"job": "j" * 1000}, "job's name"),
    ],
)
def test_each_flaw_of_a_rebuild_is_named(changes, message):
    with pytest.raises(BadRequest, match=message):
        validate_rebuild(CHUNK.rebuild(LEAF, **changes), "a")
