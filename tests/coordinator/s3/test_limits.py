"""Requests that are too large, unsupported or left unfinished, and reads that cannot be served."""

import re
from contextlib import suppress

import pytest

from coordinator.s3.documents import MAX_DOCUMENT_BYTES
from rackstore.errors import RackstoreError
from tests.coordinator.s3.access import MIB, error_of, eventually, keys_in, noise, read, refused

UNSUPPORTED = 501, "NotImplemented"


def rest_of(connection):
    received = b""
    with suppress(ConnectionResetError):
        while piece := connection.recv(MIB):
            received += piece
    return received


def clients_gone(raw, method):
    metrics = raw.bearer("GET", "/_api/metrics").text
    found = re.search(rf'requests_total{{method="{method}",status="499"}} (\S+)', metrics)
    return float(found[1]) if found else 0


def test_limits_are_exact(s3, bucket):
    s3.put_object(Bucket=bucket, Key="é" * 512, Metadata={"m": "x" * 2047})
    with refused(400, "KeyTooLongError"):
        s3.put_object(Bucket=bucket, Key="é" * 512 + "x")
    with refused(400, "MetadataTooLarge"):
        s3.put_object(Bucket=bucket, Key="key", Metadata={"m": "x" * 2048})
    listed = [{"Key": "é" * 512}] + [{"Key": str(n)} for n in range(1000)]
    with refused(400, "MalformedXML"):
        s3.delete_objects(Bucket=bucket, Delete={"Objects": listed})
    assert keys_in(s3, bucket) == ["é" * 512]
    assert len(s3.delete_objects(Bucket=bucket, Delete={"Objects": listed[:-1]})["Deleted"]) == 1000


@pytest.mark.parametrize(
    ("method", "target", "headers", "error"),
    [
        ("PUT", "/key?acl", {}, (400, "MalformedXML")),
        ("PUT", "/key?retention", {}, (400, "MalformedXML")),
        ("PUT", "/key?notYetInvented", {}, UNSUPPORTED),
        ("PUT", "/key?partNumber=1", {}, UNSUPPORTED),
        ("PUT", "/key?tagging&acl", {}, UNSUPPORTED),
        ("GET", "/key?torrent", {}, UNSUPPORTED),
        ("DELETE", "/key?legal-hold", {}, UNSUPPORTED),
        ("DELETE", "?website", {}, UNSUPPORTED),
        ("PUT", "?replication", {}, UNSUPPORTED),
        ("PUT", "/key", {"x-amz-server-side-encryption": "AES256"}, UNSUPPORTED),
        ("PUT", "/key", {"x-amz-object-lock-event-hold": "ON"}, UNSUPPORTED),
        ("PUT", "/key", {"x-amz-write-offset-bytes": "3"}, UNSUPPORTED),
        ("PATCH", "/key", {}, (405, "MethodNotAllowed")),
        ("PUT", "/key?uploadId=", {}, (400, "InvalidArgument")),
        ("PUT", "/key?uploadId=x&partNumber=1", {}, (404, "NoSuchUpload")),
        ("DELETE", "/key?versionId=7", {}, (400, "InvalidArgument")),
        ("PUT", "/%FF", {}, (400, "InvalidURI")),
        ("PUT", "/", {}, (400, "MalformedXML")),
        ("PUT", "/key", {"content-md5": "nonsense"}, (400, "InvalidDigest")),
        ("PUT", "/key", {"x-amz-checksum-crc16": "AAA="}, (400, "InvalidRequest")),
        ("PUT", "/key", {"x-amz-content-sha256": "nonsense"}, (400, "InvalidArgument")),
        ("PUT", "/key", {"x-amz-copy-source": "nonsense"}, (400, "InvalidArgument")),
        ("PUT", "/key", {"x-filler": "x" * 20_000}, (400, "RequestHeaderSectionTooLarge")),
        ("GET", "/key?response-expires=a%0D%0Ab:c", {}, (400, "InvalidArgument")),
        ("GET", "?max-keys=-1", {}, (400, "InvalidArgument")),
        ("GET", "?list-type=2&continuation-token=!", {}, (400, "InvalidArgument")),
    ],
)
def test_a_refused_request_touches_nothing(store, raw, s3, bucket, method, target, headers, error):
    store.client.put(bucket, "key", b"old")
    assert error_of(raw.bearer(method, f"/{bucket}{target}", headers, content=b"new")) == error
    assert (keys_in(s3, bucket), read(s3, bucket, "key")) == (["key"], b"old")


@pytest.mark.parametrize(
    ("method", "target", "size", "code"),
    [
        ("POST", "?delete", MAX_DOCUMENT_BYTES + 1, b"MaxMessageLengthExceeded"),
        ("PUT", "/key", 6 * 1024**4, b"EntityTooLarge"),
        ("PUT", "-absent/key", 10, b"NoSuchBucket"),
    ],
)
def test_an_early_refusal_never_asks_for_the_body(raw, bucket, method, target, size, code):
    head = f"Content-Length: {size}", "Expect: 100-Continue"
    with raw.begin(method, f"/{bucket}{target}", *head) as connection:
        answer = rest_of(connection)
    assert answer.startswith(b"HTTP/1.1 4") and b"connection: close" in answer and code in answer


def test_a_document_of_unstated_length_has_the_same_limit(raw, bucket):
    response = raw.bearer("POST", f"/{bucket}?delete", content=iter([b" " * MIB] * 9))
    assert error_of(response) == (400, "MaxMessageLengthExceeded")


def test_an_upload_needs_a_length(raw, bucket):
    with raw.begin("PUT", f"/{bucket}/key") as connection:
        assert connection.recv(1000).startswith(b"HTTP/1.1 411")


def test_an_upload_that_is_cut_off_or_stalls_leaves_the_old_version(store, raw, bucket):
    store.client.put(bucket, "key", b"old")
    before = clients_gone(raw, "PUT")
    with raw.begin("PUT", f"/{bucket}/key", "Transfer-Encoding: chunked") as connection:
        connection.sendall(b"3\r\nnew\r\n")
    eventually(lambda: clients_gone(raw, "PUT") > before)
    with raw.begin("PUT", f"/{bucket}/key", f"Content-Length: {2 * MIB}") as connection:
        connection.sendall(bytes(MIB))
        assert b"<Code>RequestTimeout</Code>" in rest_of(connection)
    assert store.client.get(bucket, "key") == b"old"


def test_a_download_ends_when_its_client_leaves_or_stalls(store, raw, bucket):
    store.client.put(bucket, "key", bytes(24 * MIB))
    before = clients_gone(raw, "GET")
    with raw.begin("GET", f"/{bucket}/key") as connection:
        connection.recv(1000)
    eventually(lambda: clients_gone(raw, "GET") == before + 1)
    with raw.begin("GET", f"/{bucket}/key") as connection:
        eventually(lambda: clients_gone(raw, "GET") == before + 2)
        assert len(rest_of(connection)) < 24 * MIB


def test_too_many_failures_are_a_503_or_a_broken_download(store, raw, bucket):
    store.client.put(bucket, "key", data := noise(MIB) * 32)
    racks = sorted({node["rack"] for node in store.client.status()["nodes"]})[:3]
    try:
        with pytest.raises(RackstoreError), store.client.download(bucket, "key") as download:
            for rack in racks:
                store.client.fail(rack)
            list(download)
        response = raw.bearer("GET", f"/{bucket}/key", {"range": f"bytes=-{12 * MIB}"})
        assert error_of(response) == (503, "ServiceUnavailable") and racks[0] in response.text
    finally:
        for rack in racks:
            store.client.restore(rack)
    assert store.client.get(bucket, "key") == data
