"""What is signed is accepted; what was altered, or has expired, is refused and stores nothing."""

import base64
import hashlib
import re
import time
import zlib

import pytest
from awscrt import checksums

from tests.coordinator.s3.access import (
    MIB,
    SIGNED_CHUNKS,
    SIGNED_TRAILER,
    UNSIGNED_TRAILER,
    Signed,
    boto,
    error_of,
    keys_in,
    noise,
    read,
    refused,
    sha256,
)

DIGESTS = {
    "content-md5": lambda data: hashlib.md5(data).digest(),
    "x-amz-checksum-crc32": lambda data: zlib.crc32(data).to_bytes(4),
    "x-amz-checksum-crc32c": lambda data: checksums.crc32c(data).to_bytes(4),
    "x-amz-checksum-crc64nvme": lambda data: checksums.crc64nvme(data).to_bytes(8),
    "x-amz-checksum-sha1": lambda data: hashlib.sha1(data).digest(),
    "x-amz-checksum-sha256": lambda data: hashlib.sha256(data).digest(),
    "x-amz-checksum-sha512": lambda data: hashlib.sha512(data).digest(),
    "x-amz-checksum-md5": lambda data: hashlib.md5(data).digest(),
}
CRC32 = "x-amz-checksum-crc32"
SIZES = pytest.mark.parametrize("size", [3000, 2 * MIB])
VERSIONS = pytest.mark.parametrize("version", ["s3", "s3v4"])
BAD_SIGNATURE = 403, "SignatureDoesNotMatch"


def digest(name, data):
    return base64.b64encode(DIGESTS[name](data)).decode()


def chunked(store, path, mode, data):
    headers, trailer = {"x-amz-decoded-content-length": str(len(data))}, ""
    if mode != SIGNED_CHUNKS:
        headers["x-amz-trailer"], trailer = CRC32, f"{CRC32}:{digest(CRC32, data)}"
    signed, half = Signed(store, "PUT", path, mode, headers), len(data) // 2
    return signed.headers, signed.frames([data[:half], data[half:]], trailer)


@SIZES
@pytest.mark.parametrize("mode", ["hash", "UNSIGNED-PAYLOAD"])
def test_plain_payloads(store, raw, s3, bucket, mode, size):
    data, path = noise(size), f"/{bucket}/key"
    signed = Signed(store, "PUT", path, sha256(data) if mode == "hash" else mode)
    assert raw.put(path, headers=signed.headers, content=data).status_code == 200
    assert read(s3, bucket, "key") == data


@SIZES
@pytest.mark.parametrize("mode", [UNSIGNED_TRAILER, SIGNED_CHUNKS, SIGNED_TRAILER])
def test_chunked_payloads(store, raw, s3, bucket, mode, size):
    data, path = noise(size), f"/{bucket}/key"
    headers, frames = chunked(store, path, mode, data)
    response = raw.put(path, headers=headers, content=iter(frames))
    assert response.headers["etag"] == f'"{hashlib.md5(data).hexdigest()}"'
    assert read(s3, bucket, "key") == data


def flipped(frames):
    return [frames[0][:-3] + bytes([frames[0][-3] ^ 1]) + b"\r\n", *frames[1:]]


def other_checksum(frames):
    return [*frames[:-1], re.sub(rb"crc32:.{8}", b"crc32:AAAAAA==", frames[-1])]


def unsigned_trailer(frames):
    return [*frames[:-1], re.sub(rb"x-amz-trailer-signature:\w+\r\n", b"", frames[-1])]


@SIZES
@pytest.mark.parametrize(
    ("mode", "tamper", "error"),
    [
        (SIGNED_CHUNKS, flipped, BAD_SIGNATURE),
        (SIGNED_CHUNKS, lambda f: [f[1], f[0], *f[2:]], BAD_SIGNATURE),
        (SIGNED_CHUNKS, lambda f: [f[0], *f[2:]], BAD_SIGNATURE),
        (SIGNED_CHUNKS, lambda f: f[:2], (400, "IncompleteBody")),
        (SIGNED_CHUNKS, lambda f: [*f[:2], b"0\r\n\r\n"], BAD_SIGNATURE),
        (SIGNED_TRAILER, other_checksum, BAD_SIGNATURE),
        (SIGNED_TRAILER, unsigned_trailer, BAD_SIGNATURE),
        (SIGNED_TRAILER, lambda f: [*f[:-1], b"\r\n"], (400, "MalformedTrailerError")),
        (UNSIGNED_TRAILER, flipped, (400, "BadDigest")),
        (UNSIGNED_TRAILER, other_checksum, (400, "BadDigest")),
        (UNSIGNED_TRAILER, lambda f: [*f[:-1], b"\r\n"], (400, "MalformedTrailerError")),
        (UNSIGNED_TRAILER, lambda f: f[1:], (400, "IncompleteBody")),
        (UNSIGNED_TRAILER, lambda f: [f[0], *f], (400, "IncompleteBody")),
    ],
)
def test_tampered_chunks_leave_the_old_version(store, raw, s3, bucket, mode, tamper, error, size):
    store.client.put(bucket, "key", b"old")
    headers, frames = chunked(store, f"/{bucket}/key", mode, noise(size))
    response = raw.put(f"/{bucket}/key", headers=headers, content=b"".join(tamper(frames)))
    assert error_of(response) == error
    assert read(s3, bucket, "key") == b"old"


@SIZES
def test_a_body_other_than_the_signed_one_is_refused(store, raw, s3, bucket, size):
    signed = Signed(store, "PUT", f"/{bucket}/key", sha256(noise(size)))
    response = raw.put(f"/{bucket}/key", headers=signed.headers, content=noise(size, seed=1))
    assert error_of(response) == (400, "XAmzContentSHA256Mismatch")
    assert keys_in(s3, bucket) == []


def test_a_document_other_than_the_signed_one_is_refused(store, raw, s3, bucket):
    store.client.put(bucket, "kept", b"")
    body, path = b"<Delete><Object><Key>%s</Key></Object></Delete>", f"/{bucket}?delete"
    signed = Signed(store, "POST", path, sha256(body % b"other"))
    response = raw.post(path, headers=signed.headers, content=body % b"kept")
    assert error_of(response) == (400, "XAmzContentSHA256Mismatch")
    assert keys_in(s3, bucket) == ["kept"]


@SIZES
@pytest.mark.parametrize("name", DIGESTS)
def test_checksums_are_verified(raw, s3, bucket, name, size):
    data = noise(size)
    headers = {name: digest(name, data)}
    response = raw.bearer("PUT", f"/{bucket}/bad", headers, content=noise(size, seed=1))
    assert error_of(response) == (400, "BadDigest")
    assert raw.bearer("PUT", f"/{bucket}/good", headers, content=data).status_code == 200
    assert keys_in(s3, bucket) == ["good"]
    head = raw.bearer("HEAD", f"/{bucket}/good", {"x-amz-checksum-mode": "enabled"})
    assert head.headers.get(name) == (None if name == "content-md5" else headers[name])


@pytest.mark.parametrize("algorithm", ["XXHASH64", "XXHASH3", "XXHASH128"])
def test_xxhashes_are_those_that_amazons_library_computes(s3, bucket, algorithm):
    where, name = {"Bucket": bucket, "Key": "key"}, f"Checksum{algorithm}"
    sent = s3.put_object(**where, Body=noise(MIB), ChecksumAlgorithm=algorithm)[name]
    with refused(400, "BadDigest"):
        s3.put_object(**where, Body=b"other", **{name: sent})
    assert s3.head_object(**where, ChecksumMode="ENABLED")[name] == sent


def test_a_checksum_that_is_named_and_not_sent_is_computed(raw, bucket):
    sent = {"x-amz-sdk-checksum-algorithm": "CRC32"}
    response = raw.bearer("PUT", f"/{bucket}/key", sent, content=b"data")
    assert response.headers[CRC32] == digest(CRC32, b"data")


def test_a_request_altered_after_signing_is_refused(store, raw, s3, bucket):
    path = f"/{bucket}/key"
    headers = Signed(store, "PUT", path, sha256(b""), {"x-amz-meta-a": "1  2"}).headers
    wrong = headers["authorization"][:-4] + "zzzz"
    for method, target, changes, error in [
        ("PUT", path, {"authorization": wrong}, BAD_SIGNATURE),
        ("PUT", path, {"x-amz-meta-a": "2"}, BAD_SIGNATURE),
        ("PUT", path, {"x-amz-content-sha256": "UNSIGNED-PAYLOAD"}, BAD_SIGNATURE),
        ("PUT", path, {"x-amz-meta-b": "added"}, (403, "AccessDenied")),
        ("PUT", path, {"authorization": "AWS4-HMAC-SHA256"}, (400, "AuthorizationHeaderMalformed")),
        ("PUT", path + "2", {}, BAD_SIGNATURE),
        ("PUT", path + "?tagging", {}, BAD_SIGNATURE),
        ("DELETE", path, {}, BAD_SIGNATURE),
    ]:
        assert error_of(raw.request(method, target, headers={**headers, **changes})) == error
    assert keys_in(s3, bucket) == []
    assert raw.put(path, headers=headers).status_code == 200


@pytest.mark.parametrize(("minutes", "status"), [(-20, 403), (-10, 200), (10, 200), (20, 403)])
def test_clocks_may_differ_by_a_quarter_of_an_hour(store, raw, minutes, status):
    signed = Signed(store, "GET", "/", sha256(b""), skew_seconds=minutes * 60)
    response = raw.get("/", headers=signed.headers)
    assert (response.status_code, "TooSkewed" in response.text) == (status, status == 403)


@VERSIONS
def test_presigned_urls(store, raw, s3, bucket, version):
    sign = boto(store, signature_version=version).generate_presigned_url
    where = {"Bucket": bucket, "Key": "a b+c/é?%"}
    described = {**where, "ContentType": "text/plain", "Metadata": {"colour": "red"}}
    sent = {"content-type": "text/plain", "x-amz-meta-colour": "red"}
    assert raw.put(sign("put_object", described), headers=sent, content=b"data").status_code == 200
    response = raw.get(sign("get_object", {**where, "ResponseContentDisposition": 'a; b="é"'}))
    assert (response.content, response.headers["x-amz-meta-colour"]) == (b"data", "red")
    assert response.headers["content-disposition"] == 'a; b="é"'
    assert raw.get(sign("list_objects", {"Bucket": bucket})).status_code == 200
    upload = s3.create_multipart_upload(**where)["UploadId"]
    url = sign("upload_part", {**where, "UploadId": upload, "PartNumber": 1})
    assert raw.put(url, content=b"part").status_code == 200


@VERSIONS
def test_altered_and_expired_urls_store_nothing(store, raw, s3, bucket, version):
    store.client.put(bucket, "private", b"secret")
    sign = boto(store, signature_version=version).generate_presigned_url
    url = sign("put_object", {"Bucket": bucket, "Key": "key"})
    expired = sign("put_object", {"Bucket": bucket, "Key": "key"}, ExpiresIn=1)
    time.sleep(1)
    assert error_of(raw.put(expired, content=b"x")) == (403, "AccessDenied")
    for altered in [
        url.replace("/key?", "/other?"),
        url.replace("Expires=", "Expires=1"),
        url.replace("Signature=", "Signature=%C3%A9"),
        url + f"&x-amz-copy-source={bucket}/private",
    ]:
        assert error_of(raw.put(altered, content=b"x")) == BAD_SIGNATURE
    assert raw.put(url, headers={"x-amz-copy-source": f"{bucket}/private"}).status_code == 403
    assert error_of(raw.get(url)) == BAD_SIGNATURE
    assert keys_in(s3, bucket) == ["private"]


def test_version_2_in_the_header(store, bucket):
    old = boto(store, signature_version="s3")
    old.put_object(Bucket=bucket, Key="a b", Body=b"data", Metadata={"a": "b"})
    assert read(old, bucket, "a b") == b"data"
    key = {"id": store.env["AWS_ACCESS_KEY_ID"], "secret": "wrong"}
    with refused(*BAD_SIGNATURE):
        read(boto(store, key, signature_version="s3"), bucket, "a b")


@pytest.mark.parametrize("headers", [{}, {"authorization": "Bearer x"}, {"authorization": ""}])
def test_without_credentials_everything_is_forbidden(store, raw, s3, bucket, headers):
    store.client.put(bucket, "key", b"data")
    paths = ["/", "/docs", "/absent/key", f"/{bucket}", f"/{bucket}/key", f"/{bucket}/key?acl"]
    paths += [] if headers else [f"/{bucket}/%FF"]
    for method in ("GET", "HEAD", "PUT", "POST", "DELETE", "OPTIONS"):
        for path in paths:
            assert raw.request(method, path, headers=headers).status_code == 403
    assert read(s3, bucket, "key") == b"data"


@VERSIONS
def test_virtual_hosts(store, s3, bucket, version):
    """The store is its own proxy here, so that no name has to be resolved."""
    hosted = boto(
        store,
        endpoint=f"http://localhost:{store.port}",
        proxies={"http": store.endpoint},
        s3={"addressing_style": "virtual"},
        signature_version=version,
    )
    url = hosted.generate_presigned_url("list_objects", {"Bucket": bucket})
    assert url.startswith(f"http://{bucket}.localhost:")
    hosted.put_object(Bucket=bucket, Key="_api/health", Body=b"mine")
    assert read(hosted, bucket, "_api/health") == read(s3, bucket, "_api/health") == b"mine"
    assert [o["Key"] for o in hosted.list_objects(Bucket=bucket)["Contents"]] == ["_api/health"]
