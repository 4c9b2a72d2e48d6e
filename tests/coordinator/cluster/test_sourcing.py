import pytest

from coordinator.cluster.sourcing import Sourcing, require_place
from rackcodes import build_code
from rackcodes.codec.reading import read_plan
from rackcodes.errors import Unrecoverable
from services.errors import SetupError
from services.protocol.wire import Peer


def peers_of(code):
    """A node for each slot, and named after it."""
    return {
        str(slot): Peer(id=str(slot), rack=f"r{at}", cluster="c", url="")
        for at, rack in enumerate(code.racks)
        for slot in rack
    }


def plan_from(home, code, wanted, down=()):
    nodes = {slot: str(slot) for slot in range(code.slots) if slot not in down}
    return read_plan(code, wanted, Sourcing(home=home).choose(code, wanted, nodes, peers_of(code)))


def test_a_copy_in_the_coordinators_rack_is_the_one_that_is_read():
    code = build_code("replica")
    for at, (slot,) in enumerate(code.racks):
        assert plan_from(f"r{at}", code, range(1)).reads == ((slot, 0),)


@pytest.mark.parametrize("spec", ["clustered", "rs", "bfr-lrc", "bfr-plane-msr", "hfr-6"])
@pytest.mark.parametrize("down", [(), (0,)])
def test_no_read_fetches_or_computes_more_for_being_near(spec, down):
    code = build_code(spec)
    for wanted in (range(1), range(code.data_symbols // 2), range(code.data_symbols)):
        usual = plan_from("", code, wanted, down)
        for at, rack in enumerate(code.racks):
            near = plan_from(f"r{at}", code, wanted, down)
            assert len(near.reads) <= len(usual.reads)
            assert len(near.matrix) == len(usual.matrix)
            far = [sum(slot not in rack for slot, _ in plan.reads) for plan in (near, usual)]
            assert far[0] <= far[1]


def test_too_few_slots_are_still_reported_by_the_plan():
    with pytest.raises(Unrecoverable):
        plan_from("r0", build_code("replica"), range(1), down=(0, 1, 2))


def test_a_rack_that_the_store_lacks_is_refused():
    peers = peers_of(build_code("replica")).values()
    for place in ("", "r1", "c"):
        require_place(place, peers)
    with pytest.raises(SetupError, match="no rack or cluster 'r9'; the racks are r0, r1, r2"):
        require_place("r9", peers)
