"""The model accepts exactly the histories that some order of their operations explains."""

import itertools
from random import Random

import pytest

from rackstore.chaos.model import ABSENT, HELD, UNKNOWN, Is, Operation, Other, Unlocked, check


def put(value, start, end, only_if=None):
    return Operation("put", "k", start, end, None if only_if is None else Is(only_if), value)


def delete(start, end):
    return Operation("delete", "k", start, end, leaves=ABSENT)


def read(value, start, end):
    return Operation("read", "k", start, end, Is(value))


def refused(value, start, end):
    return Operation("conditional put", "k", start, end, Other(value))


def removal(start, end):
    return Operation("delete", "k", start, end, Unlocked(), ABSENT)


ALLOWED = {
    "a version goes if its release may have come": [
        put("a" + HELD, 0, 1),
        put("a", 2, UNKNOWN),
        removal(3, 4),
    ],
    "a read during a write sees the old": [put("a", 0, 1), put("b", 2, 9), read("a", 3, 4)],
    "or the new": [put("a", 0, 1), put("b", 2, 9), read("b", 3, 4)],
    "of overlapping writes, the first to end may win": [
        *(put("a", 0, 2), put("b", 1, 3), read("a", 4, 5)),
    ],
    "an unknown write may never happen": [put("a", 0, 1), put("b", 2, UNKNOWN), read("a", 3, 4)],
    "or happen late": [put("b", 0, UNKNOWN), put("a", 1, 2), read("a", 3, 4), read("b", 5, 6)],
    "one racer wins": [put("a", 0, 3, only_if=ABSENT), refused(ABSENT, 1, 2), read("a", 4, 5)],
    "the winner may be unknown": [put("a", 0, UNKNOWN, only_if=ABSENT), refused(ABSENT, 1, 2)],
}

FORBIDDEN = [
    ("lost", "legal hold", [put("a" + HELD, 0, 1), removal(2, 3)]),
    ("lost", "is gone", [put("a" + HELD, 0, 1), removal(2, UNKNOWN), read(ABSENT, 3, 4)]),
    ("lost", "is gone", [put("a", 0, 1), read(ABSENT, 2, 3)]),
    ("wrong", "stale", [put("a", 0, 1), put("b", 2, 3), read("a", 4, 5)]),
    ("wrong", "deleted object returned", [put("a", 0, 1), delete(2, 3), read("a", 4, 5)]),
    ("wrong", "stale", [put("a", 0, 1), put("b", 2, 9), read("b", 3, 4), read("a", 5, 6)]),
    ("wrong", "stale", [put("a", 0, 2), put("b", 1, 3), read("a", 4, 5), read("b", 6, 7)]),
    ("wrong", "stale", [put("a", 0, 1), put("b", 2, UNKNOWN), read("b", 3, 4), read("a", 5, 6)]),
    ("wrong", "stale", [put("a", 0, 1), read("b", 2, 3), put("b", 4, UNKNOWN)]),
    (
        "lost",
        "is gone",
        [delete(0, UNKNOWN), put("a", 1, 2), read(ABSENT, 3, 4), put("b", 5, 6), read("", 7, 8)],
    ),
    ("wrong", "won though", [put("a", 0, 2, only_if=ABSENT), put("b", 1, 3, only_if=ABSENT)]),
    ("wrong", "refused though", [put("a", 0, 1), refused("a", 2, 3)]),
]


@pytest.mark.parametrize("name", ALLOWED)
def test_allowed(name):
    assert check(ALLOWED[name]) == []


@pytest.mark.parametrize(("kind", "words", "history"), FORBIDDEN)
def test_forbidden(kind, words, history):
    [finding] = check(history)
    assert (finding.kind, finding.key) == (kind, "k")
    assert words in finding.message


def test_an_old_version_in_the_audit_is_a_loss():
    [finding] = check([put("a", 0, 1), put("b", 2, 3), read("a", 5, 6)], settled_at=4)
    assert finding.kind == "lost"


def test_one_mistake_is_reported_once():
    history = [put("a", 0, 1), put("b", 2, 3), read("a", 4, 5), read("b", 6, 7), read("b", 8, 9)]
    assert [finding.at_seconds for finding in check(history)] == [5]


def test_keys_are_judged_apart():
    assert check([put("a", 0, 1), Operation("read", "other", 2, 3, Is(ABSENT))]) == []


def some_order_explains(history):
    """By the definition: every choice of the unknown writes, in every order."""

    def explains(order):
        value = ABSENT
        for at, each in enumerate(order):
            if not each.accepts(value) or any(later.end < each.start for later in order[at:]):
                return False
            value = value if each.leaves is None else each.leaves
        return True

    choices = [[[each], []] if each.end == UNKNOWN else [[each]] for each in history]
    return any(
        explains(order)
        for chosen in itertools.product(*choices)
        for order in itertools.permutations(itertools.chain(*chosen))
    )


def any_operation(random):
    start = random.uniform(0, 10)
    end = start + random.uniform(0, 5)
    write_end = UNKNOWN if random.random() < 0.4 else end
    one, another = random.choices([ABSENT, "a", "b"], k=2)
    return random.choice(
        [
            put(one, start, write_end),
            put(one, start, write_end),
            put(one, start, write_end, only_if=another),
            read(one, start, end),
            refused(one, start, end),
        ]
    )


def test_it_agrees_with_trying_every_order():
    random, verdicts = Random(1), []
    for _ in range(1000):
        history = [any_operation(random) for _ in range(random.randint(3, 6))]
        verdicts.append(some_order_explains(history))
        assert (check(history) == []) == verdicts[-1], history
    assert 250 < sum(verdicts) < 750


def test_many_unknown_writes_do_not_blow_up_the_search():
    history = [put(f"u{n}", 0, UNKNOWN) for n in range(40)]
    history += [delete(0, UNKNOWN) for _ in range(40)]
    for at in range(1, 165, 4):
        history += [put("a", at, at + 1), read(ABSENT, at + 2, at + 3)]
    assert [finding.at_seconds for finding in check(history)] == [164]
