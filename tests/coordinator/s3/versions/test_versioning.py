"""Versions and delete markers in each operation, and what a bucket is counted to hold."""

from tests.coordinator.s3.access import boto, error_of, keys_in, read, refused
from tests.support.stores import refusal

COUNTS = (
    "objects",
    "size_bytes",
    "noncurrent_versions",
    "noncurrent_bytes",
    "delete_markers",
    "upload_bytes",
)


def counts(store, bucket):
    [row] = [row for row in store.client.buckets() if row["name"] == bucket]
    return [row[name] for name in COUNTS]


def test_each_operation_takes_a_version_and_names_it(store, s3, bucket):
    key = {"Bucket": bucket, "Key": "a+b c"}
    assert "VersionId" not in s3.put_object(**key, Body=b"before")
    store.client.set_versioning(bucket)
    assert s3.head_object(**key)["VersionId"] == "null"
    old = {**key, "VersionId": s3.put_object(**key, Body=b"old")["VersionId"]}
    s3.put_object(**key, Body=b"newest")

    tags = [{"Key": "k", "Value": "v"}]
    answers = [
        s3.get_object(**old),
        s3.head_object(**old),
        s3.get_object_attributes(**old, ObjectAttributes=["ObjectSize"]),
        s3.put_object_tagging(**old, Tagging={"TagSet": tags}),
        s3.get_object_tagging(**old),
    ]
    assert {answer["VersionId"] for answer in answers} == {old["VersionId"]}
    assert (answers[0]["Body"].read(), answers[2]["ObjectSize"]) == (b"old", 3)
    assert (answers[4]["TagSet"], s3.get_object_tagging(**key)["TagSet"]) == (tags, [])
    assert read(s3, bucket, key["Key"], VersionId="null") == b"before"

    restored = s3.copy_object(**key, CopySource=old)
    assert restored["CopySourceVersionId"] == old["VersionId"] != restored["VersionId"]
    upload = {**key, "UploadId": s3.create_multipart_upload(**key)["UploadId"]}
    part = s3.upload_part_copy(**upload, PartNumber=1, CopySource={**key, "VersionId": "null"})
    assert counts(store, bucket) == [1, 3, 3, 15, 0, 6]
    parts = {"Parts": [{"PartNumber": 1, "ETag": part["CopyPartResult"]["ETag"]}]}
    made = [s3.complete_multipart_upload(**upload, MultipartUpload=parts) for _ in range(2)]
    assert made[0]["VersionId"] == made[1]["VersionId"]
    assert counts(store, bucket) == [1, 6, 4, 18, 0, 0]
    s3.delete_object(**key, VersionId=made[0]["VersionId"])
    assert read(s3, bucket, key["Key"]) == b"old"


def test_versions_made_in_one_second_are_listed_with_times_of_their_own(store, s3, versioned):
    key = {"Bucket": versioned, "Key": "key"}
    for _ in range(8):
        s3.put_object(**key, Body=b"data")
    times = [v["LastModified"] for v in s3.list_object_versions(Bucket=versioned)["Versions"]]
    assert times == sorted(set(times), reverse=True)
    assert times[0].replace(microsecond=0) == s3.head_object(**key)["LastModified"]


def test_a_delete_marker_hides_a_key_until_it_is_removed(store, s3, raw, versioned):
    key, path = {"Bucket": versioned, "Key": "key"}, f"/{versioned}/key"
    s3.put_object(**key, Body=b"data")
    marker = s3.delete_object(**key)["VersionId"]
    assert (keys_in(s3, versioned), counts(store, versioned)) == ([], [0, 0, 1, 4, 1, 0])
    for query, error in (
        ("", (404, "NoSuchKey")),
        (f"?versionId={marker}", (405, "MethodNotAllowed")),
    ):
        answer = raw.bearer("GET", path + query)
        assert error_of(answer) == error
        assert [answer.headers[f"x-amz-{n}"] for n in ("delete-marker", "version-id")] == [
            "true",
            marker,
        ]
    with refused(400, "InvalidRequest"):
        s3.copy_object(Bucket=versioned, Key="copy", CopySource={**key, "VersionId": marker})
    with refused(412, "PreconditionFailed"):
        s3.delete_object(**key, IfMatch="*")
    with refused(409, "BucketNotEmpty"):
        s3.delete_bucket(Bucket=versioned)
    assert error_of(raw.bearer("PUT", f"{path}?versionId={marker}")) == (400, "InvalidArgument")

    named = {"Key": "key", "VersionId": marker}
    [deleted] = s3.delete_objects(Bucket=versioned, Delete={"Objects": [named]})["Deleted"]
    assert deleted == {**named, "DeleteMarker": True, "DeleteMarkerVersionId": marker}
    assert read(s3, versioned, "key") == b"data"
    with refused(404, "NoSuchVersion"):
        s3.get_object(**key, VersionId=marker)


def test_pages_of_versions_end_anywhere(s3, versioned):
    written = [
        (key, s3.put_object(Bucket=versioned, Key=key)["VersionId"])
        for key in ("z", "z", "d/1", "d/2", "a é", "a é", "a é")
    ]
    pages = list(
        s3.get_paginator("list_object_versions").paginate(
            Bucket=versioned, Delimiter="/", PaginationConfig={"PageSize": 2}
        )
    )
    listed = [(v["Key"], v["VersionId"]) for page in pages for v in page.get("Versions", [])]
    assert listed == [each for each in reversed(written) if "/" not in each[0]]
    assert [page.get("CommonPrefixes") for page in pages] == [None, [{"Prefix": "d/"}], None]


def test_a_quota_refuses_every_kind_of_write_and_changes_nothing(store, s3, raw, bucket):
    key = {"Bucket": bucket, "Key": "key"}
    store.client.set_quota(bucket, 100)
    s3.put_object(**key, Body=bytes(60))
    upload = {**key, "UploadId": s3.create_multipart_upload(**key)["UploadId"]}
    etag = s3.upload_part(**upload, PartNumber=1, Body=bytes(40))["ETag"]
    for write in (
        lambda: s3.put_object(Bucket=bucket, Key="other", Body=b"1"),
        lambda: s3.copy_object(Bucket=bucket, Key="other", CopySource=key),
        lambda: s3.upload_part(**upload, PartNumber=2, Body=b"1"),
        lambda: s3.upload_part_copy(**upload, PartNumber=2, CopySource=key),
    ):
        with refused(403, "QuotaExceeded"):
            write()
    assert refusal(store.client.put, bucket, "streamed", iter([b"1"])).code == "QuotaExceeded"
    with raw.begin(
        "PUT", f"/{bucket}/large", "Content-Length: 999999", "Expect: 100-continue"
    ) as sent:
        assert sent.recv(12) == b"HTTP/1.1 403"
    assert counts(store, bucket) == [1, 60, 0, 0, 0, 40]
    store.client.set_quota(bucket, 10)
    s3.complete_multipart_upload(
        **upload, MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": etag}]}
    )
    assert refusal(store.client.set_quota, bucket, -1).status == 400
    store.client.set_quota(bucket, None)
    s3.put_object(Bucket=bucket, Key="other", Body=bytes(1000))
    assert counts(store, bucket) == [2, 1040, 0, 0, 0, 0]


def test_a_public_prefix_shows_no_old_version(store, s3, raw, versioned):
    old = s3.put_object(Bucket=versioned, Key="key", Body=b"secret")["VersionId"]
    s3.put_object(Bucket=versioned, Key="key", Body=b"public")
    store.client.make_public(versioned)
    assert raw.get(f"/{versioned}/key").content == b"public"
    assert error_of(raw.get(f"/{versioned}/key?versionId={old}")) == (403, "AccessDenied")


def test_a_key_cannot_shed_a_quota_by_making_its_bucket_anew(store, bucket):
    store.client.set_quota(bucket, 10)
    with refused(403, "AccessDenied"):
        boto(store, store.client.create_key([bucket], "write")).delete_bucket(Bucket=bucket)
