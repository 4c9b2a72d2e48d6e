"""`Client`: buckets and objects here, and access and the admin API by inheritance."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import IO, Self
from urllib.parse import unquote_plus
from xml.etree.ElementTree import Element, ParseError

import httpx
from defusedxml import ElementTree

from rackstore.client.access import AccessRoutes
from rackstore.client.admin import path_part, s3_path
from rackstore.discovery import FolderState, local_dir
from rackstore.errors import RackstoreError

PIECE_BYTES = 1024 * 1024

_METADATA = "x-amz-meta-"


@dataclass(frozen=True)
class ObjectInfo:
    """From a listing, it has no content type and no metadata."""

    key: str
    size: int = 0
    etag: str = ""
    modified: datetime | None = None
    content_type: str = ""
    metadata: Mapping[str, str] = field(default_factory=dict)
    is_prefix: bool = False
    """It stands for all the keys that begin with `key`, in a listing with a delimiter."""


@dataclass(frozen=True)
class Download:
    """Iterate over it for the bytes. It raises rather than end before `size` of them."""

    size: int
    _response: httpx.Response

    @property
    def request_id(self) -> str:
        return str(self._response.headers.get("x-amz-request-id", ""))

    def __iter__(self) -> Iterator[bytes]:
        received = 0
        for piece in self._response.iter_raw():
            received += len(piece)
            yield piece
        if received != self.size:
            raise RackstoreError(f"the download ended after {received} of {self.size} bytes")


class Client(AccessRoutes):
    """`Client(endpoint, token)` or `Client.find()`. Every failure is a `RackstoreError`."""

    @classmethod
    def find(cls, dir: Path | str | None = None) -> Self:
        """The store in `dir`; or at RACKSTORE_ENDPOINT; or in RACKSTORE_DIR or ./.rackstore."""
        found: Mapping[str, str] = os.environ
        if dir or not found.get("RACKSTORE_ENDPOINT"):
            try:
                found = FolderState(local_dir(dir)).read_env()
            except OSError as error:
                raise RackstoreError(str(error)) from None
        if not found.get("RACKSTORE_TOKEN"):
            raise RackstoreError("RACKSTORE_ENDPOINT is set, but RACKSTORE_TOKEN is not")
        ca = found.get("RACKSTORE_TLS_CA") or None
        return cls(found["RACKSTORE_ENDPOINT"], found["RACKSTORE_TOKEN"], ca=ca)

    def make_bucket(self, bucket: str, code: str | None = None, allow_unsafe: bool = False) -> None:
        """With `allow_unsafe`, a code is accepted even if it cannot survive a rack here."""
        headers = {} if code is None else {"x-rackstore-code": " ".join(code.split())}
        if allow_unsafe:
            headers["x-rackstore-allow-unsafe"] = "true"
        self.request("PUT", s3_path(bucket), headers=headers)

    def remove_bucket(self, bucket: str) -> None:
        self.request("DELETE", s3_path(bucket))

    def put(
        self,
        bucket: str,
        key: str,
        data: bytes | bytearray | memoryview | IO[bytes] | Iterable[bytes],
        *,
        size: int | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> str:
        """Store bytes, or stream a file or pieces. Returns the ETag, without its quotes.

        If `size` is given and the data has another, nothing is stored.
        """
        sent = dict(headers or {})
        if isinstance(data, bytes | bytearray | memoryview):
            size, data = memoryview(data).nbytes if size is None else size, [bytes(data)]
        elif hasattr(data, "read"):
            data = iter(partial(data.read, PIECE_BYTES), b"")
        if size is not None:
            sent["content-length"], data = str(size), _exactly(size, data)
            if size == 0:  # its head alone would store it, so it is checked first
                data = b"".join(data)
        response = self.request("PUT", s3_path(bucket, key), headers=sent, content=data)
        return str(response.headers.get("etag", "")).strip('"')

    def get(
        self,
        bucket: str,
        key: str,
        *,
        offset: int = 0,
        length: int | None = None,
        near: str | None = None,
        read_from: Sequence[str] | None = None,
    ) -> bytes:
        with self.download(
            bucket, key, offset=offset, length=length, near=near, read_from=read_from
        ) as download:
            return b"".join(download)

    @contextlib.contextmanager
    def download(
        self,
        bucket: str,
        key: str,
        *,
        offset: int = 0,
        length: int | None = None,
        near: str | None = None,
        read_from: Sequence[str] | None = None,
    ) -> Iterator[Download]:
        """Stream an object, or its part in a range. `near` is the reader's rack or cluster.

        With `read_from`, only those nodes, racks or clusters serve it.
        """
        if offset < 0 or (length is not None and length < 1):
            raise RackstoreError("a range has an offset of 0 or more and a length of 1 or more")
        headers = {"x-rackstore-near": near} if near else {}
        if read_from is not None:
            targets = read_from if isinstance(read_from, str) else ",".join(read_from)
            headers["x-rackstore-read-from"] = " ".join(targets.split())
        if offset or length:
            headers["range"] = f"bytes={offset}-{offset + length - 1 if length else ''}"
        with self._exchange("GET", s3_path(bucket, key), headers=headers) as response:
            size = response.headers.get("content-length", "")
            if not size.isdecimal() or ("range" in headers and response.status_code != 206):
                raise RackstoreError(f"{self.endpoint} does not answer as a store does")
            yield Download(int(size), response)

    def read_bytes(self, download: Download) -> dict[str, int]:
        """By node, the bytes fetched for a download with `read_from`. Ask once it has ended."""
        return dict(self.admin("GET", f"reads/{path_part(download.request_id)}")["read_bytes"])

    def stat(self, bucket: str, key: str) -> ObjectInfo:
        try:
            headers = self.request("HEAD", s3_path(bucket, key)).headers
        except RackstoreError as error:
            if error.status is not None:  # the answer to a HEAD has no body to say why
                self.get(bucket, key, length=1)
            raise
        return ObjectInfo(
            key,
            int(headers["content-length"]),
            headers["etag"].strip('"'),
            parsedate_to_datetime(headers["last-modified"]),
            headers.get("content-type", ""),
            {k.removeprefix(_METADATA): v for k, v in headers.items() if k.startswith(_METADATA)},
        )

    def delete(self, bucket: str, key: str) -> None:
        """As in S3, it is no error if there is no such key."""
        self.request("DELETE", s3_path(bucket, key))

    def list(self, bucket: str, prefix: str = "", delimiter: str = "") -> Iterator[ObjectInfo]:
        """Objects in the order of their keys' bytes, fetched a page at a time."""
        query = {"list-type": "2", "encoding-type": "url", "prefix": prefix}
        if delimiter:
            query["delimiter"] = delimiter
        while True:
            try:
                page = ElementTree.fromstring(
                    self.request("GET", s3_path(bucket), params=query).content
                )
                entries = _entries(page)
            except (ValueError, ParseError):
                raise RackstoreError(f"{self.endpoint} does not answer as a store does") from None
            yield from entries
            if page.findtext("{*}IsTruncated") != "true":
                return
            query["continuation-token"] = page.findtext("{*}NextContinuationToken", "")


def _exactly(size: int, pieces: Iterable[bytes]) -> Iterator[bytes]:
    """The last piece is held back until it is known to be the last, so no excess is cut off."""
    total, held = 0, b""
    for piece in filter(None, pieces):
        total += len(piece)
        if total > size:
            break
        if held:
            yield held
        held = piece
    if total != size:
        raise RackstoreError(f"the data is not the {size} bytes announced; did it change?")
    yield held


def _entries(page: Element) -> list[ObjectInfo]:
    objects = [
        ObjectInfo(
            unquote_plus(entry.findtext("{*}Key", "")),
            int(entry.findtext("{*}Size", "")),
            entry.findtext("{*}ETag", "").strip('"'),
            datetime.fromisoformat(entry.findtext("{*}LastModified", "")),
        )
        for entry in page.iterfind("{*}Contents")
    ]
    prefixes = [
        ObjectInfo(unquote_plus(entry.text or ""), is_prefix=True)
        for entry in page.iterfind("{*}CommonPrefixes/{*}Prefix")
    ]
    return sorted(objects + prefixes, key=lambda entry: entry.key.encode())
