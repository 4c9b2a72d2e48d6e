"""Access keys that are limited to named buckets."""

import pytest

from rackstore.errors import RackstoreError
from tests.coordinator.s3.access import boto, error_of, keys_in, read, refused
from tests.support.catalog import catalog_bytes


def test_a_read_key_only_reads_its_buckets(store, s3, bucket):
    store.client.make_bucket(other := f"{bucket}-other")
    for name in (bucket, other):
        store.client.put(name, "key", b"data")
    reader = boto(store, store.client.create_key([bucket], "read"))
    assert (read(reader, bucket, "key"), keys_in(reader, bucket)) == (b"data", ["key"])
    assert [entry["Name"] for entry in reader.list_buckets()["Buckets"]] == [bucket]
    for attempt in [
        lambda: read(reader, other, "key"),
        lambda: keys_in(reader, other),
        lambda: keys_in(reader, "absent"),
        lambda: reader.put_object(Bucket=bucket, Key="key", Body=b"new"),
        lambda: reader.delete_object(Bucket=bucket, Key="key"),
        lambda: reader.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "key"}]}),
        lambda: reader.create_multipart_upload(Bucket=bucket, Key="key"),
        lambda: reader.delete_object_tagging(Bucket=bucket, Key="key"),
        lambda: reader.delete_bucket(Bucket=bucket),
    ]:
        with refused(403, "AccessDenied"):
            attempt()
    assert read(s3, bucket, "key") == b"data"


def test_a_write_key_cannot_copy_from_what_it_cannot_read(store, bucket):
    store.client.put(bucket, "private", b"secret")
    writer = boto(store, store.client.create_key([own := f"{bucket}-own"], "write"))
    writer.create_bucket(Bucket=own)
    writer.put_object(Bucket=own, Key="a", Body=b"data")
    writer.copy_object(Bucket=own, Key="b", CopySource=f"{own}/a")
    upload = writer.create_multipart_upload(Bucket=own, Key="c")["UploadId"]
    theft = {"Bucket": own, "Key": "c", "CopySource": f"{bucket}/private"}
    with refused(403, "AccessDenied"):
        writer.copy_object(**theft)
    with refused(403, "AccessDenied"):
        writer.upload_part_copy(**theft, UploadId=upload, PartNumber=1)
    with refused(403, "AccessDenied"):
        writer.create_bucket(Bucket=f"{bucket}-more")
    assert keys_in(writer, own) == ["a", "b"]


def test_revoking_a_key_ends_its_urls_too(store, raw, bucket):
    key = store.client.create_key([bucket], "read")
    url = boto(store, key).generate_presigned_url("list_objects", {"Bucket": bucket})
    assert raw.get(url).status_code == 200
    assert {k: v for k, v in key.items() if k != "secret"} in store.client.keys()  # noqa: SIM118
    store.client.revoke_key(key["id"])
    assert error_of(raw.get(url)) == (403, "InvalidAccessKeyId")
    with pytest.raises(RackstoreError, match="no access key"):
        store.client.revoke_key(key["id"])


def test_a_key_is_not_stored_and_does_not_open_the_admin_api(store, raw, bucket):
    key = store.client.create_key([bucket], "write")
    catalog = catalog_bytes(store)
    assert key["id"].encode() in catalog and key["secret"].encode() not in catalog
    for token in (key["id"], key["secret"]):
        response = raw.get("/_api/v1/keys", headers={"authorization": f"Bearer {token}"})
        assert response.status_code in (401, 403)


@pytest.mark.parametrize(
    ("buckets", "access", "cause"),
    [([], "read", "1 to 100"), (["a b"], "read", "not a bucket name"), (["abc"], "all", "access")],
)
def test_a_bad_key_is_not_made(store, buckets, access, cause):
    before = store.client.keys()
    with pytest.raises(RackstoreError, match=cause):
        store.client.create_key(buckets, access)
    assert store.client.keys() == before
