"""Topology files in any encoding, and names such as `4x4`.

Only `SetupError` is raised, with a message that can be printed. A topology that is accepted is
written and read back as the same racks and nodes.
"""

import re
import tempfile
from pathlib import Path

from services.config.topology_file import (
    MAX_NODES,
    format_topology,
    load_topology,
    parse_topology,
    read_topology,
)
from services.errors import SetupError

WATCHED = ("services.config.topology", "services.config.text_file", "tomllib")
WORDS = [
    *(b"[[racks]]\n", b"[[racks.nodes]]\n", b"id = ", b"cluster = ", b"nodes = ", b"version = "),
    *(b"weight = ", b"url = ", b"keeper = ", b'"http://[::1]:1"', b'"coordinator"', b"\\u212a"),
    *(b"nan", b"inf", b"true", b"1e-320", b"0x", b"1979-05-27", b"\xef\xbb\xbf", b"\r", b"x"),
]
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES = 2048, 20, 64 << 20

FILE = """version = 1
[[racks]]
id = "r1"
cluster = "c1"
nodes = 4
[[racks]]
cluster = "c2"
nodes = ["a", { id = "b", url = "http://b:9100", keeper = "https://b:9101/", weight = 2.5 }]
"""
# Any other text would be taken for a path.
NAME = re.compile(rb"[0-9xX ]+")


def seeds():
    return [FILE.encode(), FILE.replace("\n", "\r\n").encode("utf-16"), b"4x4", b"3 X 3x2"]


def check(data):
    try:
        topology = load_topology(data.decode()) if NAME.fullmatch(data) else read_as_file(data)
    except SetupError as error:
        assert str(error).encode()
        return False
    assert 0 < len({node.id for node in topology.nodes}) == len(topology.nodes) <= MAX_NODES
    assert parse_topology(format_topology(topology)).clusters == topology.clusters
    return True


def read_as_file(data):
    with tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(data)
        return read_topology(Path(file.name))
