"""`Client`: buckets and objects here, and settings and the admin API by inheritance."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from email.utils import parsedate_to_datetime
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import IO, Self
from urllib.parse import unquote_plus
from xml.etree.ElementTree import Element

import httpx

from rackstore.client.admin import path_part, s3_path
from rackstore.client.documents import bypass_header, name_of, version_query
from rackstore.client.settings import Settings
from rackstore.discovery import FolderState, local_dir
from rackstore.errors import RackstoreError

PIECE_BYTES = 1024 * 1024
STANDARD = "STANDARD"

_METADATA = "x-amz-meta-"


@dataclass(frozen=True)
class ObjectInfo:
    """From a listing, it has no content type, metadata or lock."""

    key: str
    size: int = 0
    etag: str = ""
    modified: datetime | None = None
    content_type: str = ""
    metadata: Mapping[str, str] = field(default_factory=dict)
    is_prefix: bool = False
    """It stands for all the keys that begin with `key`, in a listing with a delimiter."""
    version: str = ""
    """Its id, from `versions`, and from `stat` in a bucket with versioning."""
    is_noncurrent: bool = False
    """Only `versions` tells."""
    is_marker: bool = False
    storage_class: str = STANDARD
    """Or the code that a lifecycle rule has moved it to."""
    lock_mode: str = ""
    retain_until: datetime | None = None
    legal_hold: bool = False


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


class Client(Settings):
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
        version: str | None = None,
    ) -> bytes:
        with self.download(
            bucket,
            key,
            offset=offset,
            length=length,
            near=near,
            read_from=read_from,
            version=version,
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
        version: str | None = None,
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
        with self._exchange(
            "GET", s3_path(bucket, key), version_query(version), headers
        ) as response:
            size = response.headers.get("content-length", "")
            if not size.isdecimal() or ("range" in headers and response.status_code != 206):
                raise RackstoreError(f"{self.endpoint} does not answer as a store does")
            yield Download(int(size), response)

    def read_bytes(self, download: Download) -> dict[str, int]:
        """By node, the bytes fetched for a download with `read_from`. Ask once it has ended."""
        return dict(self.admin("GET", f"reads/{path_part(download.request_id)}")["read_bytes"])

    def stat(self, bucket: str, key: str, *, version: str | None = None) -> ObjectInfo:
        try:
            headers = self.request(
                "HEAD", s3_path(bucket, key), params=version_query(version)
            ).headers
        except RackstoreError as error:
            if error.status is not None:  # the answer to a HEAD has no body to say why
                self.get(bucket, key, length=1, version=version)
            raise
        until = headers.get("x-amz-object-lock-retain-until-date")
        return ObjectInfo(
            key,
            int(headers["content-length"]),
            headers["etag"].strip('"'),
            parsedate_to_datetime(headers["last-modified"]),
            headers.get("content-type", ""),
            {k.removeprefix(_METADATA): v for k, v in headers.items() if k.startswith(_METADATA)},
            version=headers.get("x-amz-version-id", ""),
            storage_class=headers.get("x-amz-storage-class", STANDARD),
            lock_mode=headers.get("x-amz-object-lock-mode", ""),
            retain_until=datetime.fromisoformat(until) if until else None,
            legal_hold=headers.get("x-amz-object-lock-legal-hold") == "ON",
        )

    def delete(
        self, bucket: str, key: str, *, version: str | None = None, bypass_governance: bool = False
    ) -> None:
        """As in S3, it is no error if there is no such key or version.

        In a bucket with versioning, it adds a delete marker unless it names a version.
        """
        query, headers = version_query(version), bypass_header(bypass_governance)
        self.request("DELETE", s3_path(bucket, key), params=query, headers=headers)

    def undelete(self, bucket: str, key: str) -> ObjectInfo:
        """Remove the delete markers that hide a key's newest version, and return that."""
        markers: list[str] = []
        for entry in takewhile(lambda entry: entry.key == key, self.versions(bucket, key)):
            if entry.is_marker:
                markers.append(entry.version)
                continue
            if not markers:
                raise RackstoreError(f"{bucket}/{key} has not been deleted")
            for marker in reversed(markers):
                # Only a marker has no ETag. A write may since have taken the id `null` from it.
                query, only_a_marker = version_query(marker), {"if-match": '""'}
                self.request("DELETE", s3_path(bucket, key), params=query, headers=only_a_marker)
            return replace(entry, is_noncurrent=False)
        raise RackstoreError(f"{bucket}/{key} has no version to bring back")

    def versions(self, bucket: str, prefix: str = "", delimiter: str = "") -> Iterator[ObjectInfo]:
        """As `list`, with each key's versions and delete markers, newest first."""
        query = {"versions": ""}
        for page, entries in self._pages(bucket, prefix, delimiter, query):
            yield from entries
            query["key-marker"] = unquote_plus(page.findtext("{*}NextKeyMarker", ""))
            query["version-id-marker"] = page.findtext("{*}NextVersionIdMarker", "")

    def list(self, bucket: str, prefix: str = "", delimiter: str = "") -> Iterator[ObjectInfo]:
        """Objects in the order of their keys' bytes, fetched a page at a time."""
        query = {"list-type": "2"}
        for page, entries in self._pages(bucket, prefix, delimiter, query):
            yield from entries
            query["continuation-token"] = page.findtext("{*}NextContinuationToken", "")

    def _pages(
        self, bucket: str, prefix: str, delimiter: str, query: dict[str, str]
    ) -> Iterator[tuple[Element, Sequence[ObjectInfo]]]:
        """The caller puts each page's markers into `query`."""
        query.update({"encoding-type": "url", "prefix": prefix})
        if delimiter:
            query["delimiter"] = delimiter
        while True:
            page = self._xml(self.request("GET", s3_path(bucket), params=query).content)
            try:
                entries = _entries(page)
            except ValueError:
                raise RackstoreError(f"{self.endpoint} does not answer as a store does") from None
            yield page, entries
            if page.findtext("{*}IsTruncated") != "true":
                return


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
            0 if name_of(entry) == "DeleteMarker" else int(entry.findtext("{*}Size", "")),
            entry.findtext("{*}ETag", "").strip('"'),
            datetime.fromisoformat(entry.findtext("{*}LastModified", "")),
            version=entry.findtext("{*}VersionId", ""),
            is_noncurrent=entry.findtext("{*}IsLatest") == "false",
            is_marker=name_of(entry) == "DeleteMarker",
            storage_class=entry.findtext("{*}StorageClass", STANDARD),
        )
        for entry in page
        if name_of(entry) in ("Contents", "Version", "DeleteMarker")
    ]
    prefixes = [
        ObjectInfo(unquote_plus(entry.text or ""), is_prefix=True)
        for entry in page.iterfind("{*}CommonPrefixes/{*}Prefix")
    ]
    return sorted(objects + prefixes, key=lambda entry: entry.key.encode())
