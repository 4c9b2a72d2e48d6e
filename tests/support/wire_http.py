"""HTTP written byte by byte, in every form that is legal, and answers read as clients do."""

import socket
import time
from contextlib import suppress
from http.client import HTTPMessage, HTTPResponse
from itertools import pairwise
from typing import NamedTuple

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

H2C = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAEAAEAAAAIAAAAB")
CHUNKED = "Transfer-Encoding: chunked"


def head(method, target, *lines, version="1.1"):
    return "\r\n".join([f"{method} {target} HTTP/{version}", *lines, "", ""]).encode("latin-1")


class Answer(NamedTuple):
    status: int
    headers: HTTPMessage
    body: bytes


class Wire:
    """One connection. With `window`, the kernel takes only about that much ahead of the reader."""

    def __init__(self, port, tls=None, window=0):
        self.socket = socket.socket()
        self.socket.settimeout(60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if window:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
        self.socket.connect(("127.0.0.1", port))
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self.file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.file.close()
        self.socket.close()

    def send(self, *pieces):
        for piece in pieces:
            self.socket.sendall(piece)

    def send_apart(self, pieces):
        """With pauses, so that the server mostly reads them one by one."""
        for piece in pieces:
            self.socket.sendall(piece)
            time.sleep(0.001)

    def begin_answer(self, method="GET"):
        response = HTTPResponse(_Lent(self.file), method=method)
        response.begin()
        return response

    def answer(self, method="GET"):
        response = self.begin_answer(method)
        return Answer(response.status, response.headers, response.read())

    def rest(self):
        """All that comes until the server ends the connection."""
        received = bytearray()
        with suppress(ConnectionResetError):
            while piece := self.file.read1(1 << 20):
                received += piece
        return bytes(received)

    def flood(self, piece, most_bytes, pause=0.0):
        """Send `piece` again and again. Returns whether the server hung up within `most_bytes`."""
        try:
            for _ in range(most_bytes // len(piece)):
                self.socket.sendall(piece)
                time.sleep(pause)
        except TimeoutError:
            raise
        except OSError:
            return True
        return False


class _Lent:
    """A connection's one buffered file, which a response may read but not close."""

    def __init__(self, file):
        self._file = file

    def __getattr__(self, name):
        return getattr(self._file, name)

    def makefile(self, mode):
        return self

    def close(self):
        pass

    def flush(self):
        pass


def read_steadily(response, rate, seconds):
    """At `rate` bytes a second for a while, and then the rest at once."""
    start = bytearray()
    for _ in range(int(seconds * 10)):
        start += response.read(rate // 10)
        time.sleep(0.1)
    return bytes(start) + response.read()


class Request(NamedTuple):
    method: str
    target: str
    lines: tuple[str, ...] = ()
    body: bytes = b""

    def plain(self):
        length = f"Content-Length: {len(self.body)}"
        return head(self.method, self.target, "Host: store", *self.lines, length) + self.body


seeded = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
bodies = st.binary(max_size=40) | st.sampled_from(
    [b"0\r\n\r\n", head("DELETE", "/smuggled", "Host: store"), bytes(range(256)) * 300]
)
_EXTRAS = [
    H2C,
    ("Connection: upgrade", "Upgrade: websocket"),
    ("Upgrade: TLS/1.2",),
    ("Connection: keep-alive",),
    ("Expect: 100-continue",),
    ("TE: trailers",),
    ("X-Empty:",),
    ("X-Twice: 1", "X-Twice: 2"),
    ("X-Long: " + "x" * 9000,),
    ("X-Latin: caf\xe9",),
]
_TRAILERS = ["X-Sum: 1", "Content-Type: from/trailer", "X-Amz-Meta-Late: 1", "Expect: 100-continue"]


@st.composite
def pieces_of(draw, data):
    cuts = draw(st.sets(st.integers(0, len(data)), max_size=6))
    return [data[a:b] for a, b in pairwise(sorted({0, len(data), *cuts}))]


@st.composite
def odd_forms(draw, request, chunked=True, expect=True):
    """The same request as `request.plain()`, in other bytes."""
    extras = [extra for extra in _EXTRAS if expect or "Expect" not in extra[0]]
    extras = draw(st.lists(st.sampled_from(extras), max_size=3, unique=True))
    lines, body = ["Host: store", *request.lines], request.body
    if chunked and draw(st.booleans()):
        lines.append(draw(st.sampled_from([CHUNKED, "Transfer-Encoding: Chunked"])))
        sizes = st.sampled_from([b"%x", b"%X", b"000%x", b"%x;name=value", b'%x;a;b="c;d"'])
        chunks = [draw(sizes) % len(p) + b"\r\n" + p + b"\r\n" for p in draw(pieces_of(body))]
        trailers = draw(st.lists(st.sampled_from(_TRAILERS), max_size=2))
        body = b"".join(chunks) + "\r\n".join(["0", *trailers, "", ""]).encode()
    elif body or request.method == "PUT" or draw(st.booleans()):
        lines.append(f"Content-Length: {draw(st.sampled_from(['', '00']))}{len(body)}")
    lines += [line for extra in extras for line in extra]
    spelled = []
    for name, _, value in (line.partition(":") for line in draw(st.permutations(lines))):
        case = draw(st.sampled_from([str, str.lower, str.upper]))
        before, after = draw(st.sampled_from([(" ", ""), ("", ""), ("  ", " ")]))
        spelled.append(f"{case(name)}:{before}{value.strip()}{after}")
    target = draw(st.sampled_from(["", "http://store"])) + request.target
    return draw(st.sampled_from([b"", b"\r\n"])) + head(request.method, target, *spelled) + body
