"""Topologies from names and from files, well and badly written."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.config.text_file import MAX_FILE_BYTES
from services.config.topology import Node
from services.config.topology_file import (
    extended,
    format_topology,
    from_shape,
    load_topology,
    merged,
    parse_topology,
)
from services.errors import SetupError

FILE = """\
# Two sites, in Zürich and Genève
[[racks]]
id = "r1"
cluster = "east"
nodes = 2

[[racks]]
id = "r2"
cluster = "west"
nodes = ["oak", { id = "elm", url = "https://elm:9100/", keeper = "http://elm:9101", weight = 2 }]
"""
NODES = (
    Node("r1n1", "r1", "east"),
    Node("r1n2", "r1", "east"),
    Node("oak", "r2", "west"),
    Node("elm", "r2", "west", "https://elm:9100", "http://elm:9101", 2),
)


@pytest.mark.parametrize(
    ("name", "shape", "last"),
    [
        ("4x4", [[4] * 4], Node("r4n4", "r4", "c1")),
        (" 7X2 ", [[2] * 7], Node("r7n2", "r7", "c1")),
        ("3×3×2", [[2] * 3] * 3, Node("r9n2", "r9", "c3")),
    ],
)
def test_names(name, shape, last):
    topology = load_topology(name)
    assert (topology.shape, topology.nodes[-1]) == (shape, last)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("0x4", "at least one node"),
        ("999999999x999999999x999999999", "limit of 10000 nodes"),
        ("4x", "neither a file nor a name"),
        ("2x2x2x2", "neither a file nor a name"),
    ],
)
def test_bad_names(name, cause):
    with pytest.raises(SetupError, match=cause):
        load_topology(name)


@pytest.mark.parametrize(
    "saved",
    [
        FILE.encode(),
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.encode("utf-16-be"),
        FILE.encode("utf-16-le"),
        FILE.encode("utf-32"),
        FILE.replace("\n", "\r\n").encode("utf-16"),
        FILE.replace("\n", "\r").encode(),
        FILE.upper().encode(),
    ],
    ids=range(9),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "t.toml").write_bytes(saved)
    assert load_topology(str(tmp_path / "t.toml")).nodes == NODES


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("nodes = 2", "nodes = two", "line 5"),
        ("nodes = 2", "nodes = 0", "rack r1 needs nodes"),
        ("nodes = 2", "nodes = true", "rack r1 needs nodes"),
        ("nodes = 2", "nodes = 99999999999", "limit of 10000 nodes"),
        ("nodes = 2", "nodes = " + "[" * 5000, "nested too deeply"),
        ("nodes = 2", "node = 2", "rack number 1 has no key 'node'"),
        ("nodes = 2", "nodes = 2\nNodes = 3", "gives nodes twice"),
        ('"r2"', '"R1"', "'r1' is listed twice"),
        ('"r2"', "2", "id of rack number 2 must be text"),
        ('"oak"', '"ELM"', "two nodes have the id elm"),
        ('"oak"', '"r1"', "r1 is the id of both a rack and a node"),
        ('"oak"', '"../oak"', "cannot be an id"),
        ('"oak"', '"a\\nb"', "cannot be an id"),
        ('"oak"', '"coordinator"', "reserved"),
        ('"oak"', '{ url = "https://elm:9100" }', "the same url"),
        ('cluster = "west"', "", "either every rack names its cluster"),
        ("weight = 2", "weight = nan", "weight of node elm"),
        ("weight = 2", 'weight = "2"', "must be a number"),
        ("https://elm:9100/", "elm:9100", "url of node elm"),
        ("https://elm:9100/", "http://elm:99999", "url of node elm"),
        ("# Two", "version = 2\n# Two", "version 1 only"),
        (FILE, "", "needs a"),
        (FILE, "#" * (MAX_FILE_BYTES + 1), "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_a_wrong_file_is_told_what_is_wrong(tmp_path, old, new, cause):
    path = tmp_path / "t.toml"
    path.write_text(FILE.replace(old, new), encoding="utf-8")
    with pytest.raises(SetupError, match=cause) as refusal:
        load_topology(str(path))
    assert str(path) in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_legacy_code_page_is_named_by_its_line(tmp_path):
    (tmp_path / "t.toml").write_bytes(("\n" + FILE).encode("cp1252"))
    with pytest.raises(SetupError, match="line 2 is not Unicode"):
        load_topology(str(tmp_path / "t.toml"))


def test_the_full_form_is_written_and_read_back():
    assert parse_topology(format_topology(parse_topology(FILE))).nodes == NODES


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.lists(st.lists(st.integers(1, 12), min_size=1, max_size=5), min_size=1, max_size=4))
def test_any_shape_is_written_and_read_back(shape):
    topology = from_shape(shape)
    assert topology.shape == shape
    assert parse_topology(format_topology(topology)) == topology


def test_a_topology_may_gain_nodes_but_not_lose_or_move_them():
    current = load_topology("2x2")
    assert extended(current, load_topology("3x3")).shape == [[3, 3, 3]]
    assert merged(current, parse_topology('[[racks]]\nid="x"\nnodes=1')).shape == [[2, 2, 1]]
    with pytest.raises(SetupError, match="lacks the store's node r1n2"):
        extended(current, load_topology("4x1"))
    with pytest.raises(SetupError, match="puts node r2n1 in c2/r2"):
        extended(current, load_topology("2x1x2"))
