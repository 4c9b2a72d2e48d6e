"""The oracle's parts, each against cases that can be worked out by hand."""

from types import SimpleNamespace

import pytest

from rackcodes.analysis.survival import nodes_survived, racks_survived
from rackcodes.registry import build_code
from simulator.generator import LAYOUTS
from simulator.oracle.expiry import DAY_SECONDS
from simulator.oracle.findings import Violation
from simulator.oracle.history import History, Register
from simulator.oracle.protection import Placed, Protection, promise, protection


def written(*writes):
    """Each is a value, when its write ended, and whether that was acknowledged."""
    register = Register("x")
    for value, at, acknowledged in writes:
        register.begin_write([value])
        register.end_write([value] if acknowledged else None, at)
    return register


def test_a_read_gives_the_last_acknowledged_value_or_one_that_it_overlapped():
    register = written(("a", 1, True), ("b", 3, True))
    register.read("a", started=2, now=4)
    register.read("b", started=4, now=5)
    for stale in ("a", None, "never written"):
        with pytest.raises(Violation):
            register.read(stale, started=4, now=5)


@pytest.mark.parametrize(("seen", "other"), ["ab", "ba"])
def test_a_failed_write_counts_or_not_but_does_not_waver(seen, other):
    register = written(("a", 1, True), ("b", 3, False))
    register.read(seen, started=4, now=5)
    with pytest.raises(Violation):
        register.read(other, started=6, now=7)


def test_a_lost_catalog_may_undo_no_answer_and_may_bring_an_unanswered_write():
    register = written(("a", 1, False), ("b", 3, True), ("c", 5, False))
    register.read("b", started=6, now=7)
    register.doubt_the_unanswered(now=8, stored_at=3)
    assert set(register.possible) == {"b", "c"}


@pytest.mark.parametrize(
    ("restart", "stored_at", "possible"), [(None, 3, "c"), (6, 7.5, "c"), (6, 3, "bc")]
)
def test_a_write_that_was_read_is_undone_only_if_inherited(restart, stored_at, possible):
    register = written(("a", 1, True), ("b", 3, True), ("c", 5, False))
    if restart:
        register.coordinator_started(restart)
    register.read("c", started=6.5, now=7)
    register.doubt_the_unanswered(now=8, stored_at=stored_at)
    assert set(register.possible) == set(possible)


def under_a_rule_of_two_days(today, **noons):
    """Each value is written at noon of its day, as a version of the same name."""
    clock = SimpleNamespace(time=lambda: day * DAY_SECONDS)
    history = History(clock)
    history.expiry.days["b/k"] = 2
    for value, noon in noons.items():
        day = noon + 0.5
        history.object("b/k").begin_write([value])
        history.expiry.write_begun("b/k")
        history.written("b/k", [value], value, now=1)
    day = today
    return history


def may_be_absent(register):
    try:
        register.read(None, started=2, now=3)
    except Violation:
        return False
    return True


@pytest.mark.parametrize(
    ("today", "expected"),
    [(3.99, ""), (4, "object old"), (6.99, "object old"), (7, "object old new")],
)
def test_a_rule_may_take_nothing_before_its_midnight(today, expected):
    history = under_a_rule_of_two_days(today, old=0, new=1)
    registers = {"object": history.object("b/k")} | {v.id: v.content for v in history.versions}
    assert [name for name in registers if may_be_absent(registers[name])] == expected.split()


@pytest.mark.parametrize("lock", ["hold", "retention"])
@pytest.mark.parametrize("acknowledged", [["set"], None])
def test_a_rule_may_not_take_a_version_whose_lock_was_acknowledged(lock, acknowledged):
    old, _ = under_a_rule_of_two_days(99, old=0, new=1).versions
    getattr(old, lock).begin_write(["set"])
    getattr(old, lock).end_write(acknowledged, now=1)
    assert may_be_absent(old.content) == (not acknowledged)


@pytest.mark.parametrize("lock", ["hold", "retention"])
@pytest.mark.parametrize("acknowledged", [["set"], None])
def test_a_failed_removal_may_not_take_a_version_whose_lock_was_acknowledged(lock, acknowledged):
    old, _ = under_a_rule_of_two_days(2, old=0, new=1).versions
    getattr(old, lock).begin_write(["set"])
    getattr(old, lock).end_write(acknowledged, now=1)
    old.begin_removal()
    old.content.end_write(None, now=1)
    assert may_be_absent(old.content) == (not acknowledged)


def test_what_has_been_seen_to_expire_does_not_return():
    register = under_a_rule_of_two_days(99, only=0).object("b/k")
    assert may_be_absent(register)
    with pytest.raises(Violation):
        register.read("only", started=4, now=5)


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.code)
def test_promises_agree_with_the_library(layout):
    code = build_code(layout.code)
    assert promise(code) == (nodes_survived(code).count, racks_survived(code).count)


@pytest.mark.parametrize(
    ("copies", "expected"),
    [
        ("0a1 1a2 2b1 3b2", (2, 1)),
        ("0a1 1a1 2b1 3b2", (1, 1)),
        ("0a1 1a2 2a3 3b1", (2, 0)),
        ("0a1 1a2 2a3 3b1 0b2", (2, 1)),
        ("0a1 0b1 0b2", (-1, -1)),
    ],
)
def test_protection_counts_each_slot_once_wherever_its_copies_lie(copies, expected):
    placed = [Placed(int(copy[0]), copy[1:], copy[1]) for copy in copies.split()]
    assert protection(build_code("rs:n=4,k=2"), placed, Protection(9, 9)) == expected
