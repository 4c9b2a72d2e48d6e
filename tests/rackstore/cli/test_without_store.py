"""What the command does, and refuses, when no store runs."""

import json
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from rackcodes import build_code
from rackstore.cli.options import code_spec
from services.errors import SetupError


def test_codes_lists_the_presets_and_explains_one(rackstore):
    rows = {row["name"]: row for row in rackstore.json("codes")}
    assert [rows[name]["cross_rack_repair"] for name in ("clustered", "rs", "rs-plain")] == [
        1,
        3,
        9,
    ]
    code = rackstore.json("codes", "clustered")
    assert rows["clustered"].items() <= code.items()
    assert (code["alpha"], code["data_symbols"], code["racks"][1]) == (3, 33, [4, 5, 6, 7])
    assert [len(bytes.fromhex(row)) for row in code["generator"]] == [33] * 48
    assert b"any 1 rack or 4 nodes" in rackstore("codes", "clustered")


def test_a_design_is_read_from_its_file(tmp_path):
    path = tmp_path / "My Design.txt"
    path.write_bytes("{1, 2}\r\n{1, 3}\r\n{2, 3}\r\n".encode("utf-16"))
    assert code_spec(f"fr:design=@{path},k=2") == "fr:design=0.1/0.2/1.2,k=2"
    path.write_text("1 2\n3 3\n")
    with pytest.raises(SetupError, match=r"Design\.txt: line 2"):
        code_spec(f"fr:design=@{path}")


@pytest.mark.parametrize("typed", ["{1,2},{1,3},{2,3}", " {{1, 2}, {1, 3}, {2, 3}}"])
def test_a_design_on_one_line_is_read(typed, tmp_path):
    assert build_code(f"fr:design={typed},k=2").name == "fr:k=2,design=1.2/1.3/2.3"
    (path := tmp_path / "design").write_text(typed)
    assert code_spec(f"fr:design=@{path},k=2") == "fr:design=0.1/0.2/1.2,k=2"


def test_help_is_a_command_too(rackstore):
    assert rackstore("help", "repair") == rackstore("repair", "--help") != rackstore("help")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["codes", "clusterd"], "did you mean clustered"),
        (["codes", "8+3"], "write rs:n=11,k=8"),
        (["codes", "rs:k=8,m=3"], "write rs:n=11,k=8"),
        (["status"], "there is no store"),
        (["put", "only-a-file"], "Missing argument"),
        (["up", "--uplink", "fast"], "not a rate"),
        (["demo", "absent"], "No such file"),
    ],
)
def test_a_failure_is_one_line(rackstore, arguments, cause):
    assert cause in rackstore.refusal(*arguments)


def test_an_endpoint_needs_a_token_and_an_answer(rackstore, free_port):
    env = {"RACKSTORE_ENDPOINT": f"http://127.0.0.1:{free_port()}"}
    assert "RACKSTORE_TOKEN" in rackstore.refusal("ls", env=env)
    assert "cannot reach" in rackstore.refusal("ls", env=env | {"RACKSTORE_TOKEN": "token"})


def test_a_port_is_waited_for_while_it_drops_connections_or_says_starting(rackstore):
    healths = [None, (503, {}), (200, {"alive": True, "starting": True}), (200, {"alive": True})]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            listing = (500, {}) if healths else (200, [])
            if answer := healths.pop(0) if self.path == "/_api/health" else listing:
                self.send_response(answer[0])
                self.end_headers()
                self.wfile.write(json.dumps(answer[1]).encode())

        def handle(self):
            if self.connection.recv(1, socket.MSG_PEEK) == b"G":  # and not TLS
                super().handle()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        endpoint = f"http://127.0.0.1:{server.server_port}"
        env = {"RACKSTORE_ENDPOINT": endpoint, "RACKSTORE_TOKEN": "token"}
        done = rackstore.run("ls", "--json", env=env)
        server.shutdown()
    assert done == (0, b"[]\n", f"Waiting up to 120 s for the store at {endpoint} to start.\n")
    status, _, errors = rackstore.run("ls", env=env | {"RACKSTORE_WAIT": "0.5s"})
    assert status == 1
    assert "did not start in 0.5 s: cannot reach" in errors


def test_the_command_starts_without_the_heavy_libraries():
    script = "import sys, rackstore.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "httpx", "fastapi", "sqlalchemy", "matplotlib", "rich"} & set(loaded)
