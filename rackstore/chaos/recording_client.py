"""One coordinator as a client sees it: each request, and what its answer says of a key."""

from collections.abc import Mapping
from typing import NamedTuple

import httpx
from defusedxml import ElementTree

from rackstore.chaos.contents import Content, Contents
from rackstore.chaos.ledger import Ledger
from rackstore.chaos.model import ABSENT, HELD, UNKNOWN, AtMost, Is, Operation, Other, Unlocked
from rackstore.client import Client
from rackstore.errors import RackstoreError

BUCKET, VERSIONED_BUCKET = "chaos", "chaos-versions"
WRITE_RULE = "TooFewNodes"
"""The reason of the one refusal after which the old version is promised to stay."""
_HOLD = "x-amz-object-lock-legal-hold"


class Version(NamedTuple):
    """One whose write was acknowledged."""

    key: str
    id: str
    etag: str

    @property
    def register(self) -> str:
        return f"{VERSIONED_BUCKET}/{self.key}?versionId={self.id}"


class Marker(NamedTuple):
    """An acknowledged delete marker, after which its key is never written."""

    key: str
    id: str


def make_buckets(client: Client) -> None:
    for bucket in (BUCKET, VERSIONED_BUCKET):
        client.make_bucket(bucket)
    client.set_versioning(VERSIONED_BUCKET)
    client.set_object_lock(VERSIONED_BUCKET)


class RecordingClient:
    """Its methods raise nothing for the store's failures: they enter them in the ledger."""

    def __init__(self, number: int, client: Client, ledger: Ledger, contents: Contents) -> None:
        self.number = number
        self._client, self._ledger, self._contents = client, ledger, contents

    def put(self, key: str, content: Content, expected: str | None = None) -> bool:
        """With `expected`, only if the key holds that value. True if it was acknowledged."""
        start, headers = self._ledger.now(), {}
        name, sees = ("put", None) if expected is None else ("conditional put", Is(expected))
        if expected is not None:
            headers = {"if-match": f'"{expected}"'} if expected else {"if-none-match": "*"}
        try:
            etag = self._client.put(BUCKET, key, content.parts[0], headers=headers)
        except RackstoreError as error:
            if expected is None or not self._unmet(name, key, start, error, expected):
                self._write_failed(Operation(name, key, start, UNKNOWN, sees, content.etag), error)
            return False
        self._wrote(name, key, start, content.etag, etag, sees)
        return True

    def delete(self, key: str) -> None:
        start = self._ledger.now()
        try:
            self._client.delete(BUCKET, key)
        except RackstoreError as error:
            self._write_failed(Operation("delete", key, start, UNKNOWN, leaves=ABSENT), error)
        else:
            self._wrote("delete", key, start, ABSENT, ABSENT)

    def copy(self, source: str, etag: str, key: str) -> None:
        """It names the source's version, so that even an unanswered copy has a known value."""
        start = self._ledger.now()
        headers = {
            "x-amz-copy-source": f"/{BUCKET}/{source}",
            "x-amz-copy-source-if-match": f'"{etag}"',
        }
        try:
            answer = self._request("PUT", key, headers=headers)
        except RackstoreError as error:
            if not self._unmet("copy", source, start, error, etag):
                self._write_failed(Operation("copy", key, start, UNKNOWN, leaves=etag), error)
        else:
            self._saw("copy", source, start, Is(etag))
            self._wrote("copy", key, start, etag, _field(answer, "ETag"))

    def upload(self, key: str, content: Content, complete: bool) -> None:
        """A multipart upload. Nothing of it may show before it is completed."""
        start, listed = self._ledger.now(), ""
        try:
            begun = self._request("POST", key, query={"uploads": ""})
            upload = {"uploadId": _field(begun, "UploadId")}
            for number, part in enumerate(content.parts, 1):
                query = {**upload, "partNumber": str(number)}
                etag = self._request("PUT", key, query=query, body=bytes(part)).headers["etag"]
                listed += f"<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>"
            if not complete:
                self._request("DELETE", key, query=upload)
                self._ledger.count("aborted upload")
                return
        except RackstoreError as error:
            self._failed("multipart upload", key, start, error)
            return
        name, start = "multipart upload", self._ledger.now()
        body = f"<CompleteMultipartUpload>{listed}</CompleteMultipartUpload>".encode()
        try:
            answer = self._request("POST", key, query=upload, body=body)
        except RackstoreError as error:
            self._write_failed(Operation(name, key, start, UNKNOWN, leaves=content.etag), error)
        else:
            self._wrote(name, key, start, content.etag, _field(answer, "ETag"))

    def get(self, key: str, span: range | None = None, final: bool = False) -> None:
        """A `final` read is of a store without faults: what it cannot read is lost."""
        name, start = "range read" if span else "read", self._ledger.now()
        headers = {"range": f"bytes={span.start}-{span.stop - 1}"} if span else {}
        try:
            answer = self._request("GET", key, headers=headers)
        except RackstoreError as error:
            if error.code == "NoSuchKey":
                self._saw(name, key, start, Is(ABSENT))
                self._ledger.count(name)
            elif span and error.status == 416:
                self._saw(name, key, start, AtMost(span.start, self._contents.bytes_of))
                self._ledger.count(name)
            elif final:
                self._ledger.find("lost", f"an acknowledged write cannot be read: {error}", key)
            else:
                self._read_failed(name, key, start, error)
            return
        etag = answer.headers.get("etag", "").strip('"')
        if (data := self._known(name, key, start, etag)) is not None:
            due = bytes(data[span.start : span.stop] if span else data)
            if answer.content != due:
                self._ledger.find("wrong", _difference(name, answer.content, due), key)
        self._ledger.count(name)

    def list(self, prefix: str, keys: list[str]) -> None:
        """A listing is a read of each of `keys`, which are all that there can be under `prefix`."""
        start = self._ledger.now()
        try:
            entries = list(self._client.list(BUCKET, prefix))
        except RackstoreError as error:
            self._read_failed("listing", prefix, start, error)
            return
        for entry in entries:
            data = self._known("listing", entry.key, start, entry.etag)
            if data is not None and len(data) != entry.size:
                message = f"a listing gave {entry.size} as the size of {len(data)} bytes"
                self._ledger.find("wrong", message, entry.key)
        for key in set(keys).difference(entry.key for entry in entries):
            self._saw("listing", key, start, Is(ABSENT))
        self._ledger.count("listing")

    def put_version(self, key: str, content: Content, held: bool) -> Version | None:
        """Nobody learns the id of one that is not acknowledged, so it has no register."""
        start, headers = self._ledger.now(), {_HOLD: "ON"} if held else {}
        try:
            answer = self._client.request(
                "PUT",
                f"/{VERSIONED_BUCKET}/{key}",
                headers=headers,
                content=bytes(content.parts[0]),
            )
        except RackstoreError as error:
            self._failed("put", key, start, error)
            return None
        version = Version(key, answer.headers.get("x-amz-version-id", ""), content.etag)
        value = content.etag + HELD if held else content.etag
        self._wrote("put", version.register, start, value, value)
        return version

    def add_marker(self, key: str) -> Marker | None:
        """It changes no version's register. None unless it was acknowledged."""
        start = self._ledger.now()
        try:
            answer = self._client.request("DELETE", f"/{VERSIONED_BUCKET}/{key}")
        except RackstoreError as error:
            self._failed("delete", key, start, error)
            return None
        return Marker(key, answer.headers.get("x-amz-version-id", ""))

    def audit_marker(self, marker: Marker) -> None:
        """In a store without faults, its key is absent and its id still names a marker."""
        key = f"{VERSIONED_BUCKET}/{marker.key}"
        if (status := self._status_of(f"/{key}")) != 404:
            self._ledger.find("wrong", f"a key under a delete marker was read with {status}", key)
        if (status := self._status_of(f"/{key}", {"versionId": marker.id})) != 405:
            self._ledger.find("lost", f"a delete marker was read with {status}, not 405", key)

    def hold(self, version: Version, on: bool) -> None:
        name, key, start = "legal hold", version.register, self._ledger.now()
        value = version.etag + HELD if on else version.etag
        try:
            self._client.set_legal_hold(VERSIONED_BUCKET, version.key, on, version=version.id)
        except RackstoreError as error:
            if error.code == "NoSuchVersion":
                self._saw(name, key, start, Is(ABSENT))
            else:
                self._write_failed(Operation(name, key, start, UNKNOWN, Other(), value), error)
        else:
            self._wrote(name, key, start, value, value, Other())

    def remove(self, version: Version) -> None:
        name, key, start = "delete", version.register, self._ledger.now()
        try:
            self._client.delete(
                VERSIONED_BUCKET, version.key, version=version.id, bypass_governance=True
            )
        except RackstoreError as error:
            if error.status == 403:
                self._saw(name, key, start, Is(version.etag + HELD))
                self._ledger.count("unmet condition")
            else:
                self._write_failed(Operation(name, key, start, UNKNOWN, Unlocked(), ABSENT), error)
        else:
            self._wrote(name, key, start, ABSENT, ABSENT, Unlocked())

    def get_version(self, version: Version, final: bool = False) -> None:
        name, key, start = "read", version.register, self._ledger.now()
        path = f"/{VERSIONED_BUCKET}/{version.key}"
        try:
            answer = self._client.request("GET", path, params={"versionId": version.id})
        except RackstoreError as error:
            if error.code == "NoSuchVersion":
                self._saw(name, key, start, Is(ABSENT))
            elif final:
                self._ledger.find("lost", f"an acknowledged write cannot be read: {error}", key)
            else:
                self._read_failed(name, key, start, error)
            return
        held = answer.headers.get(_HOLD) == "ON"
        self._saw(name, key, start, Is(version.etag + HELD if held else version.etag))
        if answer.content != (due := bytes(self._contents.bytes_of(version.etag) or b"")):
            self._ledger.find("wrong", _difference(name, answer.content, due), key)
        self._ledger.count(name)

    def _request(
        self,
        method: str,
        key: str,
        query: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        body: bytes | None = None,
    ) -> httpx.Response:
        path = f"/{BUCKET}/{key}"
        return self._client.request(method, path, params=query, headers=headers, content=body)

    def _status_of(self, path: str, query: Mapping[str, str] | None = None) -> int | None:
        try:
            return self._client.request("GET", path, params=query).status_code
        except RackstoreError as error:
            return error.status

    def _known(self, name: str, key: str, start: float, etag: str) -> memoryview | None:
        data = self._contents.bytes_of(etag)
        if data is None:
            self._ledger.find("wrong", f"a {name} found {etag!r}, which nobody wrote", key)
        else:
            self._saw(name, key, start, Is(etag))
        return data

    def _saw(self, name: str, key: str, start: float, sees: Is | Other | AtMost) -> None:
        self._ledger.history.append(Operation(name, key, start, self._ledger.now(), sees))
        if isinstance(sees, Is):
            self._ledger.latest[key] = sees.value

    def _wrote(
        self,
        name: str,
        key: str,
        start: float,
        value: str,
        answered: str,
        sees: Is | Other | Unlocked | None = None,
    ) -> None:
        ledger = self._ledger
        ledger.history.append(Operation(name, key, start, ledger.now(), sees, value))
        ledger.latest[key] = value
        ledger.count(name)
        if answered != value:
            ledger.find("wrong", f"a {name} of {value} was acknowledged as {answered}", key)

    def _unmet(self, name: str, key: str, start: float, error: RackstoreError, value: str) -> bool:
        """Whether the error says that the key does not hold `value`, which makes it a read."""
        if error.status != 412 and error.code != "NoSuchKey":
            return False
        self._saw(name, key, start, Other(value) if error.status == 412 else Is(ABSENT))
        self._ledger.count("unmet condition")
        return True

    def _write_failed(self, write: Operation, error: RackstoreError) -> None:
        unsent = isinstance(error.__cause__, httpx.ConnectError)
        if not (unsent or error.reason == WRITE_RULE):
            self._ledger.history.append(write)
            self._ledger.count("unknown")
        self._failed(write.name, write.key, write.start, error)

    def _read_failed(self, name: str, key: str, start: float, error: RackstoreError) -> None:
        if self._ledger.owes(self.number, start) and error.status in (None, 503):
            self._ledger.find("refused", f"a {name} failed within the promise: {error}", key)
            self._ledger.count("failed")
        else:
            self._failed(name, key, start, error)

    def _failed(self, name: str, key: str, start: float, error: RackstoreError) -> None:
        """A write may be refused with 503. Nothing excuses any other status."""
        self._ledger.count("failed" if self._ledger.owes(self.number, start) else "interrupted")
        if error.status not in (None, 503):
            self._ledger.find("error", f"a {name} was answered with {error.status}: {error}", key)


def _field(answer: httpx.Response, name: str) -> str:
    return str(ElementTree.fromstring(answer.content).findtext("{*}" + name, "")).strip('"')


def _difference(name: str, got: bytes, due: bytes) -> str:
    if len(got) != len(due):
        return f"a {name} returned {len(got)} bytes in place of {len(due)}"
    first = next(at for at in range(len(due)) if got[at] != due[at])
    return f"a {name} returned wrong bytes, from byte {first} of {len(due)}"
