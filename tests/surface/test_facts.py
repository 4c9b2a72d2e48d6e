"""The comparison lets additions pass, and nothing else."""

import pytest

from tests.surface.facts import Facts
from tests.surface.signatures import add_export


def broken(add, before, after):
    earlier, later = Facts(), Facts()
    add(earlier, "it", before)
    add(later, "it", after)
    return Facts("\n".join(earlier.lines())).broken_in(later)


@pytest.mark.parametrize(
    ("later", "lost"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, []),
        (lambda a=0, b=1: 0, []),
        (lambda a: 0, ["it(b): default 1", "it(b): keyword", "it(b): position 1"]),
        (lambda a, b=2: 0, ["it(b): default 1"]),
        (lambda a, c=0, b=1: 0, ["it(b): position 1"]),
        (lambda a, /, b=1: 0, ["it(a): keyword"]),
        (lambda a, b=1, *, c: 0, ["it requires: (a)"]),
    ],
)
def test_a_signature_may_only_widen(later, lost):
    assert broken(add_export, lambda a, b=1: 0, later) == lost


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        ({"new": 1, "rows": [{"size": 0.5, "new": 1}]}, []),
        ({"null": {"a": 1}, "empty": [1]}, []),
        ({"rows": [{"bytes": 1}]}, ["it .rows[].size: number"]),
        ({"rows": [{"size": "1"}]}, ["it .rows[].size: number"]),
        ({"empty": {"a": 1}}, ["it .empty: list"]),
    ],
)
def test_a_document_may_only_gain_fields(change, lost):
    document = {"rows": [{"size": 1}], "null": None, "empty": []}
    assert broken(Facts.add_fields, document, document | change) == lost
