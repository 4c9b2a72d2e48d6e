"""Presigned URLs in the forms that the SDKs give them, and what their users may not change.

botocore does the arithmetic. What goes into the query and what is signed as a header follows each
SDK's source: signers/v4.js and presign.js in JavaScript 2, S3RequestPresigner in JavaScript 3,
V4RequestSigner in Java, and the rules for hoisting headers in Go.
"""

import base64
import hashlib
import hmac
import time
from urllib.parse import quote, urlencode

import pytest
from botocore.auth import S3SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from coordinator.s3.headers import http_date
from coordinator.s3.model.supported import OPERATIONS
from coordinator.s3.signatures.sigv2 import SIGNED_PARAMETERS
from tests.coordinator.s3.access import boto, error_of, keys_in, read, sha256

UNSIGNED = "UNSIGNED-PAYLOAD"
DATA = b"data"


def base64_of(algorithm, data):
    return base64.b64encode(hashlib.new(algorithm, data).digest()).decode()


DESCRIBED = {
    "Content-Type": "text/plain",
    "Content-MD5": base64_of("md5", DATA),
    "Cache-Control": "max-age=60",
    "x-amz-acl": "private",
    "x-amz-meta-name": "é +",
}


@pytest.fixture
def presign(store, bucket):
    def sign(query=(), headers=(), payload=UNSIGNED, method="PUT"):
        keys = Credentials(store.env["AWS_ACCESS_KEY_ID"], store.env["AWS_SECRET_ACCESS_KEY"])
        auth = S3SigV4QueryAuth(keys, "s3", "us-east-1")
        auth.payload = lambda _: payload
        url = f"{store.endpoint}/{bucket}/key?{urlencode(query, quote_via=quote)}"
        auth.add_auth(request := AWSRequest(method, url, dict(headers)))
        return request.url

    return sign


@pytest.fixture
def javascript_2(store, bucket, presign):
    """Both versions copy headers into the query. Version 4 signs them as headers as well."""

    def sign(version):
        if version == 4:
            return presign(DESCRIBED, {k: v for k, v in DESCRIBED.items() if k != "Content-Type"})
        expires, path = str(int(time.time()) + 600), f"/{bucket}/key"
        own = [f"{name}:{value}" for name, value in DESCRIBED.items() if name.startswith("x-")]
        lines = ["PUT", DESCRIBED["Content-MD5"], DESCRIBED["Content-Type"], expires, *own, path]
        secret = store.env["AWS_SECRET_ACCESS_KEY"].encode()
        signature = base64.b64encode(hmac.digest(secret, "\n".join(lines).encode(), "sha1"))
        query = {"AWSAccessKeyId": store.env["AWS_ACCESS_KEY_ID"], "Expires": expires}
        return f"{path}?{urlencode({**query, **DESCRIBED, 'Signature': signature})}"

    return sign


@pytest.mark.parametrize("version", [2, 4])
@pytest.mark.parametrize(
    "sent",
    [{}, {name: value.encode() for name, value in DESCRIBED.items()}, {"content-type": "a/b"}],
    ids=["no headers", "the same headers", "another type"],
)
def test_javascript_2_puts_headers_in_the_query(raw, bucket, javascript_2, version, sent):
    url = javascript_2(version)
    assert error_of(raw.put(url, headers=sent, content=b"other")) == (400, "BadDigest")
    assert raw.put(url, headers=sent, content=DATA).status_code == 200
    stored = raw.bearer("GET", f"/{bucket}/key")
    for name in ("Content-Type", "Cache-Control", "x-amz-meta-name"):
        assert stored.headers[name] == DESCRIBED[name]


@pytest.mark.parametrize("version", [2, 4])
def test_a_header_does_not_replace_what_the_query_signed(raw, s3, bucket, javascript_2, version):
    for name, value in [("content-md5", base64_of("md5", b"other")), ("x-amz-meta-name", "x")]:
        response = raw.put(javascript_2(version), headers={name: value}, content=b"other")
        assert response.status_code in (400, 403)
    assert keys_in(s3, bucket) == []


@pytest.mark.parametrize(
    "checksum",
    [
        {"x-amz-checksum-crc32": "AAAAAA=="},
        {"x-amz-checksum-crc32": "AAAAAA==", "x-amz-sdk-checksum-algorithm": "CRC32"},
        {"X-Amz-Checksum-Sha1": base64_of("sha1", b""), "X-Amz-Sdk-Checksum-Algorithm": "SHA1"},
    ],
)
def test_javascript_3_signs_the_checksum_of_no_body(raw, s3, bucket, presign, checksum):
    query = {"X-Amz-Content-Sha256": UNSIGNED, **checksum}
    assert raw.put(presign({**query, "x-id": "PutObject"}), content=DATA).status_code == 200
    assert read(s3, bucket, "key", ChecksumMode="ENABLED") == DATA
    upload = s3.create_multipart_upload(Bucket=bucket, Key="key", ChecksumAlgorithm="SHA256")
    url = presign({**query, "uploadId": upload["UploadId"], "partNumber": 1, "x-id": "UploadPart"})
    assert raw.put(url, content=DATA).headers["x-amz-checksum-sha256"] == base64_of("sha256", DATA)


@pytest.mark.parametrize("meant", [DATA, b""])
def test_a_checksum_that_was_meant_is_verified(raw, presign, meant):
    url = presign({"x-amz-checksum-sha256": base64_of("sha256", meant)})
    assert error_of(raw.put(url, content=b"other")) == (400, "BadDigest")
    assert raw.put(url, content=meant).status_code == 200


@pytest.mark.parametrize("name", ["X-Amz-Content-Sha256", "x-amz-content-sha256"])
@pytest.mark.parametrize("payload", [sha256(DATA), UNSIGNED])
def test_the_signed_hash_wins_over_an_unsigned_header(raw, s3, bucket, presign, name, payload):
    url = presign({name: sha256(DATA)}, payload=payload)
    for sent in ({}, {name: sha256(b"other")}, {name: UNSIGNED}):
        response = raw.put(url, headers=sent, content=b"other")
        assert error_of(response) == (400, "XAmzContentSHA256Mismatch")
    assert keys_in(s3, bucket) == []
    assert raw.put(url, content=DATA).status_code == 200


@pytest.mark.parametrize(
    ("method", "signed", "rival", "status"),
    [
        ("GET", {"Range": "bytes=0-1"}, {"If-Range": '"other"'}, 206),
        ("DELETE", {"If-Unmodified-Since": http_date(0)}, {"If-Match": "*"}, 412),
        ("DELETE", {"If-Modified-Since": http_date(2**32)}, {"If-None-Match": '"other"'}, 412),
    ],
)
def test_no_unsigned_header_overrules_a_signed_one(
    store, raw, bucket, presign, method, signed, rival, status
):
    store.client.put(bucket, "key", DATA)
    for url in (presign(signed, method=method), presign(headers=signed, method=method)):
        assert raw.request(method, url, headers=signed).status_code == status
        assert error_of(raw.request(method, url, headers=signed | rival)) == (403, "AccessDenied")


def test_a_sender_may_state_the_hash_that_the_url_leaves_open(raw, presign):
    url, sent = presign({"X-Amz-Content-Sha256": UNSIGNED}), {"x-amz-content-sha256": sha256(DATA)}
    response = raw.put(url, headers=sent, content=b"other")
    assert error_of(response) == (400, "XAmzContentSHA256Mismatch")
    assert raw.put(url, headers=sent, content=DATA).status_code == 200


def test_java_and_go_sign_headers_that_have_to_be_sent(raw, presign):
    signed = {"content-type": "a/b", "content-length": "4", "x-amz-meta-a": "1"}
    url = presign({"x-id": "PutObject", "X-Amz-Request-Payer": "requester"}, signed)
    for sent in ({}, {**signed, "content-type": "text/html"}):
        assert error_of(raw.put(url, headers=sent, content=DATA)) == (403, "SignatureDoesNotMatch")
    assert raw.put(url, headers=signed, content=DATA).status_code == 200
    java = {"x-amz-te": "append-md5"}
    assert raw.get(presign(headers=java, method="GET"), headers=java).content == DATA


def test_go_moves_headers_into_the_query_value_by_value(raw, s3, bucket, presign):
    s3.put_object(Bucket=bucket, Key="key", Body=DATA, ChecksumAlgorithm="SHA1")
    url = presign({"X-Amz-Checksum-Mode": "ENABLED", "x-id": "GetObject"}, method="GET")
    assert raw.get(url).headers["x-amz-checksum-sha1"] == base64_of("sha1", DATA)
    wanted = [("X-Amz-Object-Attributes", name) for name in ("ObjectSize", "ETag")]
    answer = raw.bearer("GET", f"/{bucket}/key?attributes&{urlencode(wanted)}").text
    assert "<ObjectSize>4<" in answer and "<ETag>" in answer


@pytest.mark.parametrize("version", ["s3", "s3v4"])
def test_python_signs_checksums_and_tags(store, raw, s3, bucket, version):
    sent = {"x-amz-checksum-sha1": base64_of("sha1", DATA), "x-amz-tagging": "a=1"}
    where = {"Bucket": bucket, "Key": "key"}
    url = boto(store, signature_version=version).generate_presigned_url(
        "put_object", {**where, "ChecksumSHA1": base64_of("sha1", DATA), "Tagging": "a=1"}
    )
    assert error_of(raw.put(url, headers=sent, content=b"other")) == (400, "BadDigest")
    assert raw.put(url, headers=sent, content=DATA).status_code == 200
    assert s3.get_object_tagging(**where)["TagSet"] == [{"Key": "a", "Value": "1"}]


def test_version_2_signs_whatever_makes_a_request_another_operation():
    """Or the holder of a URL could add it. GetObjectAttributes needs a header, which is signed."""
    assert {row.sub_resource for row in OPERATIONS} - SIGNED_PARAMETERS == {"", "attributes"}
