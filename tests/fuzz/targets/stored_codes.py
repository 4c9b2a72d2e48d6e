"""Stored codes. The input is all but the CRC, which is tried both right and wrong.

Only `CodeError` is raised. A code that loads is stored and loaded again unchanged, and its plans
and offers can be worked out.
"""

import zlib

from rackcodes.errors import CodeError
from rackcodes.registry import build_code
from rackcodes.serial import dump_code, load_code
from tests.support.paths import FIXTURES

WATCHED = ("rackcodes.serial", "rackcodes.code", "rackcodes.quorum")
WORDS = [
    *(b"\xa8clusters", b"\xabkey_symbols", b"\xabread_groups", b"\xaafunctional", b"\xa5rules"),
    *(b"\x90", b"\x91", b"\xc0", b"\xff", b"\xcf" + b"\xff" * 8, b"\xdd\xff\xff\xff\xff"),
]
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES = 8192, 5, 64 << 20

SPECS = (
    "replica:copies=3",
    "product:n=4,k=3,m=4,l=3",
    "msr:n=6,k=3,d=4",
    "layered:n=4,k=3,d=3,r=3",
    "clustered-rlnc:n=3,k=2,d=2,m=3,l=2,beta=4",
)


def seeds():
    fixtures = [bytes.fromhex(path.read_text()) for path in sorted(FIXTURES.glob("code-v*.hex"))]
    return [blob[:-4] for blob in [*fixtures, *(dump_code(build_code(spec)) for spec in SPECS)]]


def check(data):
    crc = zlib.crc32(data)
    assert loaded(data + (crc ^ 1).to_bytes(4)) is None
    if not (code := loaded(data + crc.to_bytes(4))):
        return False
    stored = dump_code(code)
    assert dump_code(load_code(stored)) == stored
    for plan in code.plans:
        results = code.results(plan)
        assert [len(results[step]) for step in plan.steps] == [step.width for step in plan.steps]
        assert min(plan.cost(code.layout)) >= 0
    for offer in {offer for rule in code.rules for need in rule.needs for offer in need.offers}:
        assert offer.combination(code.alpha).shape[1] == len(offer.slots) * code.alpha
    return True


def loaded(blob):
    try:
        return load_code(blob)
    except CodeError:
        return None
