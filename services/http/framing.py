"""Cutting a connection's bytes into requests, with no I/O.

httptools parses. This adds what it leaves to its caller: the body of a request that offers an
upgrade, which it would skip; trailers, which it would pass off as headers; codings that it would
leave on the body; and a limit on everything that is not body.
"""

from dataclasses import dataclass
from http import HTTPStatus
from typing import Protocol

import httptools

from services.http.client import Bytes

MAX_HEAD_BYTES = 128 * 1024
"""Also of trailers, and of whatever stands between two pieces of a chunked body."""
MAX_FIELDS = 2000
MAX_TARGET_BYTES = 65535
MAX_LENGTH_DIGITS = 20
SLICE_BYTES = 8 * 1024
"""Parsed at a time past a body's stated end, so that one read cannot queue countless requests."""

Fields = list[tuple[bytes, bytes]]

_COMMA, _HASH, _SLASH = b",#/"
"""As numbers, which `in` finds several times faster."""

FORWARDED = frozenset((b"x-forwarded-proto", b"x-forwarded-host", b"x-forwarded-for"))
_NOTED = frozenset((b"host", b"content-length", b"transfer-encoding", b"expect", *FORWARDED))


class BadFraming(Exception):
    """Nothing more on this connection can be taken for a request."""

    def __init__(self, status: HTTPStatus, cause: str) -> None:
        super().__init__(cause)
        self.status = status


@dataclass(slots=True)
class Head:
    method: str
    path: bytes
    query: bytes
    version: str
    headers: Fields
    """Names in lower case."""
    keep_alive: bool
    expects_continue: bool
    noted: dict[bytes, bytes]
    """The few headers that concern the connection, joined by commas if repeated."""


class Handler(Protocol):
    def on_head(self, head: Head) -> None: ...

    def on_body(self, body: bytes) -> None: ...

    def on_end(self) -> None:
        """The whole body has been seen."""


class RequestParser:
    def __init__(self, handler: Handler) -> None:
        self.in_head = False
        self.body_bytes = 0
        """Of all requests so far."""
        self._handler = handler
        self._parser = self._new_parser()
        self._target = b""
        self._headers: Fields = []
        self._noted: dict[bytes, bytes] = {}
        self._body_end = 0
        """What `body_bytes` will be at the end of a body of stated length."""
        self._bytes_without_body = 0
        self._stand_in_head = b""
        """From the head of a request that offers an upgrade until its body is turned to."""

    def feed(self, data: Bytes) -> Bytes:
        """Parse the start of `data`, and return the rest. After `BadFraming`, feed no more."""
        count = len(data)
        if count > SLICE_BYTES:
            count = min(count, SLICE_BYTES + max(0, self._body_end - self.body_bytes))
        self._bytes_without_body += count
        try:
            self._parser.feed_data(data if count == len(data) else memoryview(data)[:count])
        except httptools.HttpParserUpgrade as upgrade:
            count = upgrade.args[0]
            self._decline_upgrade()
        except httptools.HttpParserCallbackError as error:
            raise error.__context__ or error from None
        except httptools.HttpParserError as error:
            raise _malformed(str(error)) from None
        if self._bytes_without_body > MAX_HEAD_BYTES or len(self._headers) > MAX_FIELDS:
            raise _too_large()
        return memoryview(data)[count:] if count < len(data) else b""

    def on_message_begin(self) -> None:
        self.in_head = True
        self._target, self._headers, self._noted = b"", [], {}

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        if self.in_head:  # or else it is a trailer
            name, value = name.lower(), value.rstrip(b" \t")
            self._headers.append((name, value))
            if name in _NOTED:
                noted = self._noted
                noted[name] = noted[name] + b"," + value if name in noted else value

    def on_headers_complete(self) -> None:
        self.in_head, self._bytes_without_body = False, 0
        if self._stand_in_head:
            self._stand_in_head = b""
            return
        head = self._head()
        stated = head.noted.get(b"content-length", b"0")
        if len(stated) > MAX_LENGTH_DIGITS:
            raise _malformed(f"its Content-Length has more than {MAX_LENGTH_DIGITS} digits")
        length = int(stated)
        self._body_end = self.body_bytes + length
        if self._parser.should_upgrade():
            self._stand_in_head = _stand_in(head, length)
        self._handler.on_head(head)

    def on_body(self, body: bytes) -> None:
        self._bytes_without_body = 0
        self.body_bytes += len(body)
        self._handler.on_body(body)

    def on_message_complete(self) -> None:
        if not self._stand_in_head:
            self._bytes_without_body = 0
            self._handler.on_end()

    def _new_parser(self) -> httptools.HttpRequestParser:
        parser = httptools.HttpRequestParser(self)
        # What follows a request with `Connection: close` is ignored, and no reason to refuse it.
        parser.set_dangerous_leniencies(lenient_data_after_close=True)
        return parser

    def _decline_upgrade(self) -> None:
        """The parser has stopped before the body. Bring a new one to the start of such a body."""
        self._parser = self._new_parser()
        self._parser.feed_data(self._stand_in_head)

    def _head(self) -> Head:
        parser, noted = self._parser, self._noted
        method, version = parser.get_method().decode(), parser.get_http_version()
        if len(self._headers) > MAX_FIELDS:
            raise _too_large()
        if method == "CONNECT":
            raise BadFraming(HTTPStatus.NOT_IMPLEMENTED, "this server is no proxy")
        if version not in ("1.1", "1.0"):
            raise BadFraming(HTTPStatus.HTTP_VERSION_NOT_SUPPORTED, "this server speaks HTTP/1.1")
        if _COMMA in noted.get(b"host", b""):
            raise _malformed("it names more than one host")
        if b"transfer-encoding" in noted:
            _require_chunked(noted[b"transfer-encoding"], version)
        path, query = self._split_target()
        current = version == "1.1"
        keep_alive = current and parser.should_keep_alive()
        expects = current and b"expect" in noted and b"100-continue" in noted[b"expect"].lower()
        return Head(method, path, query, version, self._headers, keep_alive, expects, noted)

    def _split_target(self) -> tuple[bytes, bytes]:
        target = self._target
        if len(target) > MAX_TARGET_BYTES:
            raise BadFraming(HTTPStatus(414), f"a URL may have {MAX_TARGET_BYTES} bytes")
        if _HASH in target or not target.isascii():
            raise _malformed("in a URL, # and all that is not ASCII have to be percent-encoded")
        path, _, query = target.partition(b"?")
        if target[0] != _SLASH and b"://" in path:
            # A whole URL, as sent to proxies. Its host counts, and not the header (RFC 9112).
            host, _, rest = path.partition(b"://")[2].partition(b"/")
            set_host(self._headers, host)
            path = b"/" + rest
        return path, query


def set_host(headers: Fields, host: bytes) -> None:
    headers[:] = [(b"host", host), *(field for field in headers if field[0] != b"host")]


def _stand_in(head: Head, length: int) -> bytes:
    """A head with the same framing, and no upgrade."""
    chunked = b"transfer-encoding" in head.noted
    framing = b"transfer-encoding: chunked" if chunked else b"content-length: %d" % length
    connection = b"keep-alive" if head.keep_alive else b"close"
    return b"PUT / HTTP/1.1\r\n%b\r\nconnection: %b\r\n\r\n" % (framing, connection)


def _require_chunked(codings: bytes, version: str) -> None:
    if version == "1.0":
        raise _malformed("HTTP/1.0 has no Transfer-Encoding")
    if codings.lower() != b"chunked":
        raise BadFraming(HTTPStatus.NOT_IMPLEMENTED, "the only Transfer-Encoding is chunked")


def _malformed(cause: str) -> BadFraming:
    return BadFraming(HTTPStatus.BAD_REQUEST, f"the request is malformed: {cause}")


def _too_large() -> BadFraming:
    cause = f"headers and trailers may have {MAX_HEAD_BYTES} bytes and {MAX_FIELDS} fields"
    return BadFraming(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, cause)
