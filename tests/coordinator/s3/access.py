"""Ways into a store: boto3, plain HTTP with the token, and requests signed by botocore."""

import hashlib
import random
import socket
import time
from contextlib import contextmanager
from xml.etree import ElementTree

import boto3
import httpx
import pytest
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import Credentials
from botocore.exceptions import ClientError
from hypothesis import HealthCheck, settings

MIB = 1024 * 1024
STALL_SECONDS = 4

UNSIGNED_TRAILER = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
SIGNED_CHUNKS = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
SIGNED_TRAILER = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
_session = boto3.Session()


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def boto(store, key=None, endpoint=None, **config):
    """With the store's own key, or with one as the admin API returns it."""
    return _session.client(
        "s3",
        endpoint_url=endpoint or store.endpoint,
        region_name="us-east-1",
        aws_access_key_id=key["id"] if key else store.env["AWS_ACCESS_KEY_ID"],
        aws_secret_access_key=key["secret"] if key else store.env["AWS_SECRET_ACCESS_KEY"],
        verify=store.env.get("AWS_CA_BUNDLE"),
        config=Config(**{"retries": {"total_max_attempts": 1}, "proxies": {}, **config}),
    )


def read(s3, bucket, key, **arguments):
    return s3.get_object(Bucket=bucket, Key=key, **arguments)["Body"].read()


def keys_in(s3, bucket):
    return [entry["Key"] for entry in s3.list_objects_v2(Bucket=bucket).get("Contents", [])]


@contextmanager
def refused(status, code):
    with pytest.raises(ClientError) as caught:
        yield
    answer = caught.value.response
    assert (answer["ResponseMetadata"]["HTTPStatusCode"], answer["Error"]["Code"]) == (status, code)


def error_of(response):
    return response.status_code, ElementTree.fromstring(response.content).findtext("Code")


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


class Raw(httpx.Client):
    """Sends no credentials unless it is told to."""

    def __init__(self, store):
        super().__init__(base_url=store.endpoint, timeout=60, trust_env=False)
        self.store = store

    def bearer(self, method, path, headers=(), **arguments):
        headers = {"authorization": f"Bearer {self.store.token}", **dict(headers)}
        return self.request(method, path, headers=headers, **arguments)

    @contextmanager
    def begin(self, method, path, *lines):
        """A socket on which only the head of a request has been sent."""
        head = [f"{method} {path} HTTP/1.1", f"Authorization: Bearer {self.store.token}", *lines]
        with socket.create_connection(("127.0.0.1", self.store.port), timeout=60) as connection:
            connection.sendall("\r\n".join([*head, "Host: 127.0.0.1", "", ""]).encode())
            yield connection


class Signed:
    """The headers of a request as botocore signs them, and its body in aws-chunked framing."""

    def __init__(self, store, method, path, payload, headers=(), skew_seconds=0):
        credentials = Credentials(
            store.env["AWS_ACCESS_KEY_ID"], store.env["AWS_SECRET_ACCESS_KEY"]
        )
        self._auth, self._payload = SigV4Auth(credentials, "s3", "us-east-1"), payload
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(time.time() + skew_seconds))
        sent = {"x-amz-content-sha256": payload, "x-amz-date": stamp, **dict(headers)}
        self._request = request = AWSRequest(method, store.endpoint + path, sent)
        request.context["timestamp"] = stamp
        text = self._auth.string_to_sign(request, self._auth.canonical_request(request))
        self._signature = self._auth.signature(text, request)
        names = self._auth.signed_headers(self._auth.headers_to_sign(request))
        fields = f"Credential={self._auth.scope(request)},SignedHeaders={names}"
        authorization = f"AWS4-HMAC-SHA256 {fields},Signature={self._signature}"
        self.headers = {**sent, "authorization": authorization}

    def frames(self, chunks, trailer=""):
        """One for each chunk, one for the empty chunk, and one for what follows it."""
        signs, frames = self._payload != UNSIGNED_TRAILER, []
        for chunk in [*chunks, b""]:
            line = f"{len(chunk):x}"
            if signs:
                line += ";chunk-signature=" + self._sign("PAYLOAD", sha256(b""), sha256(chunk))
            frames.append(f"{line}\r\n".encode() + (chunk + b"\r\n" if chunk else b""))
        end = f"{trailer}\r\n" if trailer else ""
        if trailer and signs:
            signature = self._sign("TRAILER", sha256(f"{trailer}\n".encode()))
            end += f"x-amz-trailer-signature:{signature}\r\n"
        return [*frames, f"{end}\r\n".encode()]

    def _sign(self, kind, *digests):
        context = self._request.context["timestamp"], self._auth.credential_scope(self._request)
        text = "\n".join([f"AWS4-HMAC-SHA256-{kind}", *context, self._signature, *digests])
        self._signature = self._auth.signature(text, self._request)
        return self._signature
