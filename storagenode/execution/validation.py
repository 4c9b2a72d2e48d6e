"""Refusing a plan that is malformed or too large, before any of it runs."""

from collections import defaultdict

from rackcodes.gf.fingerprint import FINGERPRINT_BYTES
from services.errors import BadRequest
from services.protocol import wire
from services.protocol.chunk import (
    MAX_CHUNK_BYTES,
    MAX_NOTE_BYTES,
    PIECE_BYTES,
    SUM_BYTES,
    ChunkName,
)

MAX_WIDTH = 0xFFFF
"""The most symbols that a step may take in or give out."""
MAX_MEMORY_BYTES = 512 * 1024 * 1024
"""For one slice of a plan on any one node."""
MAX_PRODUCTS = 1 << 38
"""Multiplications of bytes for one slice of one step."""
MAX_JOB_LENGTH = 200
CODE_DIGEST_BYTES = 16


def validate_plan(request: wire.StepRequest, node: str) -> int:
    """Returns the bytes that `node` will hold while it runs the request."""
    if request.step.node != node:
        raise BadRequest(f"the step is for node {request.step.node[:80]!r}, and this is {node}")
    if len(request.job) > MAX_JOB_LENGTH:
        raise BadRequest(f"a job's name has at most {MAX_JOB_LENGTH} characters")
    if request.start >= request.stop:
        raise BadRequest(f"there are no columns from {request.start} up to {request.stop}")
    survey = _Survey(request.stop - request.start)
    survey.visit(request.step, 1, counted=False)
    for holder, size in survey.memory.items():
        if size > MAX_MEMORY_BYTES:
            raise BadRequest(
                f"the plan needs {size} bytes on node {holder[:80]}, and {MAX_MEMORY_BYTES} "
                "is the most; use narrower slices"
            )
    return survey.memory[node]


def validate_rebuild(request: wire.Rebuild, node: str) -> int:
    """Returns the bytes that `node` will hold for each slice in flight, beside the chunk."""
    alpha, size = request.step.width, request.symbol_bytes
    ChunkName.parse(request.name)
    if (request.checksum is None) == (request.fingerprints is None):
        raise BadRequest("a rebuild needs either a checksum or fingerprints, and not both")
    for what, value, length in (
        ("checksum", request.checksum, SUM_BYTES),
        ("fingerprints", request.fingerprints, alpha * FINGERPRINT_BYTES),
        ("code", request.code, CODE_DIGEST_BYTES),
    ):
        if value is not None and len(value) != length:
            raise BadRequest(f"the rebuild's {what} must have {length} bytes, not {len(value)}")
    if len(request.note) > MAX_NOTE_BYTES:
        raise BadRequest(f"a chunk's note has at most {MAX_NOTE_BYTES} bytes")
    if not 0 < alpha * size <= MAX_CHUNK_BYTES:
        raise BadRequest(f"a chunk has from 1 to {MAX_CHUNK_BYTES} bytes, not {alpha * size}")
    if request.slice_bytes < size and (
        request.slice_bytes % PIECE_BYTES or not request.slice_bytes
    ):
        raise BadRequest(f"a slice is a whole number of pieces of {PIECE_BYTES} bytes")
    first = wire.StepRequest(request.job, request.step, 0, min(size, request.slice_bytes))
    return validate_plan(first, node)


class _Survey:
    def __init__(self, columns: int) -> None:
        self.memory: dict[str, int] = defaultdict(int)
        self._columns = columns
        self._steps = 0
        self._shared: dict[tuple[str, int], wire.Step] = {}

    def visit(self, step: wire.Step, depth: int, counted: bool) -> None:
        """`counted` says that this is a further mention of a step that runs only once."""
        self._steps += 1
        if depth > wire.MAX_PLAN_DEPTH:
            raise BadRequest(f"the plan is more than {wire.MAX_PLAN_DEPTH} steps deep")
        if self._steps > wire.MAX_PLAN_STEPS:
            raise BadRequest(f"the plan has more than {wire.MAX_PLAN_STEPS} steps")
        self._check_shape(step)
        if step.uses > 1:
            key = step.node, step.shared_id
            counted = counted or key in self._shared
            # This also refuses a step that would wait for itself, as it cannot equal its own part.
            if self._shared.setdefault(key, step) != step:
                raise BadRequest(f"two different steps have the shared id {step.shared_id}")
        if not counted:
            fetched = sum(source.width for source in step.inputs if source.node != step.node)
            made = 0 if step.matrix is None else step.width
            self.memory[step.node] += (len(step.reads) + fetched + made) * self._columns
        for source in step.inputs:
            self.visit(source, depth + 1, counted)

    def _check_shape(self, step: wire.Step) -> None:
        sources = len(step.reads) + sum(source.width for source in step.inputs)
        if not (0 < sources <= MAX_WIDTH and 0 < step.width <= MAX_WIDTH):
            raise BadRequest(
                f"a step takes {sources} symbols and gives {step.width}; "
                f"each must be from 1 to {MAX_WIDTH}"
            )
        if step.chunk:
            wire.parse_ref(step.chunk)
        elif step.reads:
            raise BadRequest("a step reads symbols but names no chunk")
        if step.matrix is None:
            if step.width != sources:
                raise BadRequest(f"with no matrix, {sources} symbols cannot give {step.width}")
        elif len(step.matrix) != step.width * sources:
            raise BadRequest(
                f"a matrix of {step.width} by {sources} cannot have {len(step.matrix)} bytes"
            )
        elif len(step.matrix) * self._columns > MAX_PRODUCTS:
            raise BadRequest("a step has too much to multiply at once; use narrower slices")
