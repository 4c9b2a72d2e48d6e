"""Requests that could be taken for another are refused or honoured, and harmless extras pass."""

import pytest

from tests.coordinator.s3.access import error_of, keys_in, read, refused
from tests.support.wire_http import CHUNKED, Wire, head

UNSUPPORTED, BAD_ARGUMENT = (501, "NotImplemented"), (400, "InvalidArgument")
BAD_REQUEST, BAD_XML = (400, "InvalidRequest"), (400, "MalformedXML")


def test_part_of_a_file_does_not_replace_the_object(store, raw, s3, bucket):
    """As `curl -C 7 -T` sends it."""
    store.client.put(bucket, "key", b"0123456789")
    upload = s3.create_multipart_upload(Bucket=bucket, Key="key")["UploadId"]
    for query in ("", f"?uploadId={upload}&partNumber=1"):
        sent = {"content-range": "bytes 7-9/10"}
        response = raw.bearer("PUT", f"/{bucket}/key{query}", sent, content=b"789")
        assert error_of(response) == BAD_REQUEST and "Content-Range" in response.text
    assert read(s3, bucket, "key") == b"0123456789"
    assert "Parts" not in s3.list_parts(Bucket=bucket, Key="key", UploadId=upload)


@pytest.mark.parametrize(
    ("method", "target", "headers", "error"),
    [
        ("GET", "/key?annotation", {}, UNSUPPORTED),
        ("GET", "?default-storage-class", {}, UNSUPPORTED),
        ("GET", "/key?notYetInvented", {}, UNSUPPORTED),
        ("GET", "?notYetInvented=", {}, UNSUPPORTED),
        ("GET", "/key?torrent=1", {}, UNSUPPORTED),
        ("GET", "/key?partNumber=1&partNumber=2", {}, BAD_ARGUMENT),
        ("GET", "?list-type=3", {}, BAD_ARGUMENT),
        ("GET", "?start-after=key", {}, BAD_ARGUMENT),
        ("GET", "?list-type=2&marker=key", {}, BAD_ARGUMENT),
        ("GET", "?versions&key-marker=key&version-id-marker=7", {}, BAD_ARGUMENT),
        ("PUT", "/key?x-amz-server-side-encryption=AES256", {}, UNSUPPORTED),
        ("PUT", "/key?x-amz-meta-a=1", {"x-amz-meta-a": "2"}, BAD_REQUEST),
        ("PUT", "/key", {"x-amz-not-yet-invented": "1"}, UNSUPPORTED),
        ("PUT", "/key", {"x-amz-sdk-checksum-algorithm": "CRC16"}, BAD_REQUEST),
        ("PUT", "/key", {"x-amz-decoded-content-length": "1"}, (400, "IncompleteBody")),
        ("PUT", "/key", {"x-amz-copy-source": "bucket/other"}, BAD_REQUEST),
        ("PUT", "/", {"x-amz-copy-source": "bucket/other"}, BAD_REQUEST),
        ("PUT", "?x-rackstore-code=rs", {}, UNSUPPORTED),
        ("PUT", "", {"x-rackstore-coed": "rs"}, UNSUPPORTED),
        ("DELETE", "", {"if-match": '"other"'}, UNSUPPORTED),
        ("DELETE", "/key?tagging", {"if-match": '"other"'}, (412, "PreconditionFailed")),
        ("GET", "/key?attributes", {"if-match": '"other"'}, (412, "PreconditionFailed")),
    ],
)
def test_what_would_be_misread_is_refused(store, raw, s3, bucket, method, target, headers, error):
    store.client.put(bucket, "key", b"old")
    body = b"new" if method == "PUT" else b""
    assert error_of(raw.bearer(method, f"/{bucket}{target}", headers, content=body)) == error
    assert (keys_in(s3, bucket), read(s3, bucket, "key")) == (["key"], b"old")


def test_a_copy_has_no_body_in_either_framing(store, s3, bucket):
    store.client.put(bucket, "key", b"old")
    lines = f"Authorization: Bearer {store.token}", f"X-Amz-Copy-Source: {bucket}/key", CHUNKED
    with Wire(store.port) as wire:
        for key, chunks, status in [("lossy", b"3\r\nnew\r\n", 400), ("copy", b"", 200)]:
            wire.send(head("PUT", f"/{bucket}/{key}", *lines), chunks, b"0\r\n\r\n")
            assert wire.answer().status == status
    assert keys_in(s3, bucket) == ["copy", "key"]


@pytest.mark.parametrize(
    ("inside", "error"),
    [
        ("<Key>key</Key><Key>other</Key>", BAD_XML),
        ("<Key>key<b/>board</Key>", BAD_XML),
        ("<Key>key</Key><VersionID>7</VersionID>", BAD_XML),
        ("<Key>key</Key><Size>7</Size>", UNSUPPORTED),
    ],
)
def test_no_element_is_passed_over(store, raw, s3, bucket, inside, error):
    store.client.put(bucket, "key", b"old")
    body = f"<Delete><Object>{inside}</Object></Delete>"
    assert error_of(raw.bearer("POST", f"/{bucket}?delete", content=body)) == error
    assert keys_in(s3, bucket) == ["key"]


@pytest.mark.parametrize(
    ("method", "target", "headers"),
    [
        ("GET", "/key?v=1&v=2&1700000000&x-trace", {"x-amz-not-yet-invented": "1"}),
        ("GET", "?list-type=2&marker=&metadata=true&x-id=ListObjectsV2", {}),
        ("GET", "?location&delimiter=&prefix=", {"if-none-match": '"cached"'}),
        ("GET", "?uploads&uploads=&KeyMarker=a", {}),
        ("PUT", "/key?x-id=PutObject&x-user=me", {"x-amz-metadata-directive": "REPLACE"}),
        ("PUT", "/key", {"x-amz-checksum-mode": "ENABLED", "x-rackstore-code": "rs"}),
        ("PUT", "", {"x-amz-bucket-object-lock-enabled": "False"}),
        ("DELETE", "/key?versionId=null", {"x-amz-meta-a": "1", "content-type": "text/xml"}),
    ],
)
def test_what_clients_add_harmlessly_passes(store, raw, bucket, method, target, headers):
    store.client.put(bucket, "key", b"old")
    assert raw.bearer(method, f"/{bucket}{target}", headers).is_success


def test_a_bucket_is_made_with_its_tags_or_not_at_all(s3):
    def create(**configuration):
        s3.create_bucket(Bucket="tagged", CreateBucketConfiguration=configuration)

    tags = [{"Key": "team", "Value": "storage"}]
    with refused(*UNSUPPORTED):
        create(Tags=tags, Bucket={"Type": "Directory"})
    with refused(400, "InvalidTag"):
        create(Tags=tags * 2)
    assert s3.list_buckets(Prefix="tagged")["Buckets"] == []
    create(Tags=tags)
    create(Tags=tags)
    with refused(409, "BucketAlreadyOwnedByYou"):
        create(Tags=[{"Key": "team", "Value": "other"}])
    assert s3.get_bucket_tagging(Bucket="tagged")["TagSet"] == tags


def test_buckets_are_listed_by_region(s3, bucket):
    listed = s3.list_buckets(Prefix=bucket, BucketRegion="us-east-1")["Buckets"]
    assert (listed[0]["Name"], listed[0]["BucketRegion"]) == (bucket, "us-east-1")
    assert s3.list_buckets(BucketRegion="eu-west-1")["Buckets"] == []
