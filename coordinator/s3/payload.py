"""A request's body, checked against everything that the client said about it."""

import asyncio
import hashlib
import re
from collections.abc import AsyncIterator
from xml.etree.ElementTree import Element

from coordinator.namespace.attributes import Checksum
from coordinator.namespace.checksums import Hasher, as_text, new_hasher
from coordinator.namespace.errors import shown
from coordinator.s3.chunked import ChunkedDecoder
from coordinator.s3.documents import MAX_DOCUMENT_BYTES, parse
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.integrity import (
    CHECKSUM,
    known_algorithm,
    named_algorithm,
    stated_checksum,
    stated_md5,
)
from coordinator.s3.request import Request, whole_number
from coordinator.s3.signatures.sigv4 import UNSIGNED
from services.http.client import Bytes

MAX_BODY_BYTES = 5 * 1024**4
PARSE_INLINE_BYTES = 32 * 1024

_DECODED_LENGTH = "x-amz-decoded-content-length"
_SHA256 = re.compile(r"[0-9a-fA-F]{64}")
_SIGNED_CHUNKS = {
    "STREAMING-UNSIGNED-PAYLOAD-TRAILER": False,
    "STREAMING-AWS4-HMAC-SHA256-PAYLOAD": True,
    "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER": True,
}


class Payload:
    """Pass `pieces` through `update`, then call `finish`: it is the writer's `Checker`.

    `algorithm` is a checksum to compute even if the client sends none. With `own_checksum`
    false, a checksum among the headers is not the body's.
    """

    def __init__(self, request: Request, algorithm: str = "", own_checksum: bool = True) -> None:
        self._request, headers = request, request.headers
        self.etag = ""
        self.checksum: Checksum | None = None
        self.received = 0
        self._md5 = hashlib.md5(usedforsecurity=False)
        self._hashers: dict[str, Hasher] = {"MD5": self._md5}
        self._stated_md5 = stated_md5(headers)
        self._stated_sha256 = b""
        self._decoder: ChunkedDecoder | None = None
        self._read_mode(headers.get("x-amz-content-sha256", UNSIGNED))
        self.size = stated_size(request, framed=self._decoder is not None)

        self._trailer = headers.get("x-amz-trailer", "").lower()
        stated = stated_checksum(headers) if own_checksum else None
        self._algorithm = stated.algorithm if stated else ""
        self._stated = stated.text if stated else None
        if self._trailer:
            if self._algorithm or not self._decoder:
                cause = "x-amz-trailer needs an aws-chunked body, and no other checksum"
                raise S3Error(ErrorCode.InvalidRequest, cause)
            self._algorithm = known_algorithm(self._trailer.removeprefix(CHECKSUM))
        if algorithm and self._algorithm not in ("", algorithm):
            cause = f"the checksum has to be {algorithm} here, not {self._algorithm}"
            raise S3Error(ErrorCode.InvalidRequest, cause)
        self._algorithm = self._algorithm or algorithm or named_algorithm(headers)
        if self._algorithm:
            self._hashers.setdefault(self._algorithm, new_hasher(self._algorithm))

    def data(self) -> AsyncIterator[Bytes]:
        """The bytes of an object or a part."""
        if self.size is None and "transfer-encoding" not in self._request.headers:
            needed = _DECODED_LENGTH if self._decoder else "Content-Length"
            raise S3Error(ErrorCode.MissingContentLength, f"this upload needs the header {needed}")
        return self._pieces(MAX_BODY_BYTES, ErrorCode.EntityTooLarge)

    async def whole(self, limit: int, too_long: ErrorCode) -> bytes:
        """A small body that is not XML."""
        body = b"".join([piece async for piece in self._pieces(limit, too_long)])
        self.update(body)
        self.finish()
        return body

    async def document(self, limit: int = MAX_DOCUMENT_BYTES) -> Element:
        """The body as the XML that its operation takes. If there is none, an empty root."""
        shape = self._request.document
        assert shape, "the operation's row has no document"
        pieces = self._pieces(limit, ErrorCode.MaxMessageLengthExceeded)
        body = bytearray()
        async for piece in pieces:
            body += piece

        def read() -> Element:
            self.update(memoryview(body))
            self.finish()
            root = parse(bytes(body), shape.tag) if body else Element(shape.tag)
            shape.require(root)
            return root

        return read() if len(body) <= PARSE_INLINE_BYTES else await asyncio.to_thread(read)

    def update(self, data: Bytes, /) -> None:
        for hasher in self._hashers.values():
            hasher.update(data)

    def finish(self) -> None:
        if self._stated_sha256 and self._hashers["SHA256"].digest() != self._stated_sha256:
            cause = "the body does not have the SHA-256 in x-amz-content-sha256"
            raise S3Error(ErrorCode.XAmzContentSHA256Mismatch, cause)
        if self._stated_md5 and self._md5.digest() != self._stated_md5:
            raise S3Error(ErrorCode.BadDigest, "the body does not have the MD5 in Content-MD5")
        if self._algorithm:
            self.checksum = Checksum(self._algorithm, self._hashers[self._algorithm].digest())
            if self._stated not in (None, as_text(self.checksum)):
                cause = f"the body does not have the {self._algorithm} checksum that was sent"
                raise S3Error(ErrorCode.BadDigest, cause)
        self.etag = self._md5.hexdigest()

    def _read_mode(self, mode: str) -> None:
        if mode == UNSIGNED:
            return
        if mode in _SIGNED_CHUNKS:
            if _SIGNED_CHUNKS[mode] and not self._request.signer:
                raise S3Error(ErrorCode.InvalidRequest, "signed chunks need a version 4 signature")
            self._decoder = ChunkedDecoder(self._request.signer if _SIGNED_CHUNKS[mode] else None)
        elif _SHA256.fullmatch(mode):
            self._stated_sha256 = bytes.fromhex(mode)
            self._hashers["SHA256"] = hashlib.sha256()
        else:
            cause = f"x-amz-content-sha256 is neither a SHA-256 nor a known mode: {shown(mode)}"
            raise S3Error(ErrorCode.InvalidArgument, cause)

    def _pieces(self, limit: int, code: ErrorCode) -> AsyncIterator[Bytes]:
        """A stated size past the limit is refused at once, before any of the body is asked for."""
        if self.size is not None and self.size > limit:
            raise _too_long(limit, code)
        return self._receive(limit, code)

    async def _receive(self, limit: int, code: ErrorCode) -> AsyncIterator[Bytes]:
        async for raw in self._request.body():
            for piece in self._decoder.feed(raw) if self._decoder else (raw,):
                self.received += len(piece)
                if self.size is not None and self.received > self.size:
                    raise self._wrong_size()
                if self.received > limit:
                    raise _too_long(limit, code)
                yield piece
        if self._decoder:
            self._take_trailer(self._decoder.finish())
        if self.size not in (None, self.received):
            raise self._wrong_size()

    def _take_trailer(self, fields: dict[str, str]) -> None:
        if list(fields) != ([self._trailer] if self._trailer else []):
            cause = "the body's trailer is not the one that x-amz-trailer names"
            raise S3Error(ErrorCode.MalformedTrailerError, cause)
        if self._trailer:
            self._stated = fields[self._trailer]

    def _wrong_size(self) -> S3Error:
        return S3Error(ErrorCode.IncompleteBody, f"the body is not of the stated {self.size} bytes")


def stated_size(request: Request, framed: bool) -> int | None:
    """Of the data. A decoded length counts even if no framing is announced, so that the body of a
    client that frames it all the same is refused for its size, and not stored with its frames.
    """
    headers = request.headers
    name = _DECODED_LENGTH if framed or _DECODED_LENGTH in headers else "content-length"
    return whole_number(headers[name], name) if name in headers else None


def _too_long(limit: int, code: ErrorCode) -> S3Error:
    return S3Error(code, f"the body of this request may have {limit} bytes at most")
