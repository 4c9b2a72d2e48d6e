"""A store that speaks TLS, and expires uploads soon."""

import hashlib

import pytest
import trustme

from rackstore.local.store import LocalStore
from tests.coordinator.s3.access import (
    MIB,
    UNSIGNED_TRAILER,
    boto,
    eventually,
    noise,
    read,
    refused,
)


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    pems = {
        "ca": authority.cert_pem,
        "cert": issued.cert_chain_pems[0],
        "key": issued.private_key_pem,
    }
    for name, pem in pems.items():
        pem.write_to_path(folder / name)
    flags = [f"--tls-{name}={folder / name}" for name in pems]
    tuning = {"upload_expiry_seconds": 3}
    with LocalStore(folder / "store", code="replica", tuning=tuning, extra_args=flags) as store:
        store.client.make_bucket("bucket")
        yield store


@pytest.mark.parametrize("size", [0, 3 * MIB])
def test_over_tls_boto3_sends_its_checksum_in_a_trailer(secure, size):
    s3, data, modes = boto(secure), noise(size), []
    s3.meta.events.register(
        "before-send.s3.PutObject",
        lambda request, **_: modes.append(request.headers["x-amz-content-sha256"]),
    )
    stored = s3.put_object(Bucket="bucket", Key="key", Body=data, ChecksumAlgorithm="CRC64NVME")
    assert secure.endpoint.startswith("https://") and modes == [UNSIGNED_TRAILER.encode()]
    assert stored["ETag"] == f'"{hashlib.md5(data).hexdigest()}"'
    assert read(s3, "bucket", "key") == data
    assert "ContentEncoding" not in s3.head_object(Bucket="bucket", Key="key")


def test_an_abandoned_upload_expires(secure):
    s3, where = boto(secure), {"Bucket": "bucket", "Key": "abandoned"}
    upload = s3.create_multipart_upload(**where)["UploadId"]
    eventually(lambda: "Uploads" not in s3.list_multipart_uploads(Bucket="bucket"))
    with refused(404, "NoSuchUpload"):
        s3.list_parts(**where, UploadId=upload)
