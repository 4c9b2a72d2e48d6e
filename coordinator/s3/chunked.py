"""Taking the aws-chunked framing off a body. No I/O, and no copy of the data.

    SIZE[;chunk-signature=HEX] CRLF DATA CRLF   any number of times, the size in hex
    0[;chunk-signature=HEX] CRLF
    NAME:VALUE CRLF                             the trailer, if any
    CRLF

These chunks are the client's, and have nothing to do with those that nodes store.
"""

import hashlib
import re
from enum import Enum, auto

from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.signatures.sigv4 import Signer

MAX_LINE_BYTES = 256
MAX_TRAILER_BYTES = 1024
TRAILER_SIGNATURE = "x-amz-trailer-signature"

_SIZE_LINE = re.compile(rb"([0-9a-fA-F]{1,15})(?:;chunk-signature=([0-9a-f]{64}))?\r\n")


class _Expecting(Enum):
    SIZE = auto()
    DATA = auto()
    DATA_END = auto()
    TRAILER = auto()


class ChunkedDecoder:
    """Data comes out before its signature is checked: trust none until `finish` returns."""

    def __init__(self, signer: Signer | None) -> None:
        self._signer = signer
        self._expecting = _Expecting.SIZE
        self._line = b""
        self._left = 0
        self._signature = ""
        self._sha256 = hashlib.sha256()

    def feed(self, piece: bytes) -> list[memoryview]:
        """The data in the next piece of the body, wherever the pieces were cut."""
        view, at, data = memoryview(piece), 0, []
        while at < len(piece):
            if self._expecting is _Expecting.DATA:
                data.append(view[at : at + self._left])
                at += self._take_data(data[-1])
            elif self._expecting is _Expecting.TRAILER:
                if len(self._line) + len(piece) - at > MAX_TRAILER_BYTES:
                    raise _bad_trailer(f"has more than {MAX_TRAILER_BYTES} bytes")
                self._line += piece[at:]
                break
            else:
                end = piece.find(b"\n", at, at + MAX_LINE_BYTES) + 1
                self._line += piece[at : end or at + MAX_LINE_BYTES + 1]
                if len(self._line) > MAX_LINE_BYTES:
                    raise _bad_framing()
                if not end:
                    break
                at = end
                self._take_line()
        return data

    def finish(self) -> dict[str, str]:
        """The trailer's fields, once the body has ended."""
        if self._expecting is not _Expecting.TRAILER or not self._line.endswith(b"\r\n"):
            raise S3Error(ErrorCode.IncompleteBody, "the aws-chunked body ends too early")
        fields: dict[str, str] = {}
        for line in filter(None, self._line.splitlines()):
            name, colon, value = line.decode("latin-1").partition(":")
            if not colon or name.lower() in fields:
                raise _bad_trailer("is not one NAME:VALUE to a line")
            fields[name.lower()] = value.strip()
        if self._signer and fields:
            signature = fields.pop(TRAILER_SIGNATURE, "")
            text = "".join(f"{name}:{value}\n" for name, value in sorted(fields.items()))
            self._signer.check_trailer(hashlib.sha256(text.encode()).hexdigest(), signature)
        return fields

    def _take_data(self, data: memoryview) -> int:
        self._left -= len(data)
        if self._signer:
            self._sha256.update(data)
        if not self._left:
            self._check_signature()
            self._expecting = _Expecting.DATA_END
        return len(data)

    def _take_line(self) -> None:
        line, self._line = self._line, b""
        if self._expecting is _Expecting.DATA_END:
            if line != b"\r\n":
                raise _bad_framing()
            self._expecting = _Expecting.SIZE
            return
        match = _SIZE_LINE.fullmatch(line)
        if not match:
            raise _bad_framing()
        self._left, self._signature = int(match[1], 16), (match[2] or b"").decode()
        self._expecting = _Expecting.DATA if self._left else _Expecting.TRAILER
        if not self._left:
            self._check_signature()

    def _check_signature(self) -> None:
        if self._signer:
            self._signer.check_chunk(self._sha256.hexdigest(), self._signature)
            self._sha256 = hashlib.sha256()


def _bad_framing() -> S3Error:
    return S3Error(
        ErrorCode.IncompleteBody, "a chunk of the aws-chunked body is not of its stated size"
    )


def _bad_trailer(fault: str) -> S3Error:
    return S3Error(ErrorCode.MalformedTrailerError, f"the body's trailer {fault}")
