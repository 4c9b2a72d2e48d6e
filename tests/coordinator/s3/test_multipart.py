"""Multipart uploads and copies."""

import base64
import hashlib
import re
import zlib

import pytest

from tests.coordinator.s3.access import MIB, keys_in, noise, read, refused

FIRST, LAST = noise(5 * MIB), noise(1000, seed=1)


class Upload:
    def __init__(self, s3, bucket, key="key", **arguments):
        self.s3, self.parts = s3, []
        started = s3.create_multipart_upload(Bucket=bucket, Key=key, **arguments)
        self.where = {"Bucket": bucket, "Key": key, "UploadId": started["UploadId"]}

    def add(self, number, data, **arguments):
        sent = self.s3.upload_part(**self.where, PartNumber=number, Body=data, **arguments)
        self.parts.append({"PartNumber": number, "ETag": sent["ETag"]})
        return self

    def copy(self, number, source, **arguments):
        sent = self.s3.upload_part_copy(
            **self.where, PartNumber=number, CopySource=source, **arguments
        )
        self.parts.append({"PartNumber": number, "ETag": sent["CopyPartResult"]["ETag"]})
        return self

    def complete(self, parts=None, **arguments):
        listed = {"Parts": self.parts if parts is None else parts}
        return self.s3.complete_multipart_upload(**self.where, MultipartUpload=listed, **arguments)


def encoded(digest):
    return base64.b64encode(digest).decode()


def segments(store, bucket, key):
    return {segment["id"] for segment in store.client.placement(bucket, key)["segments"]}


def moved_bytes(store):
    totals = store.client.traffic()["totals"]
    return sum(totals.get(purpose, {}).get("coordinator_bytes", 0) for purpose in ("read", "write"))


def test_an_object_is_made_of_the_parts_that_are_named(s3, bucket):
    upload = Upload(s3, bucket, Metadata={"a": "b"}, ContentType="a/b", Tagging="c=d")
    upload.add(2, b"replaced").add(5, b"unused").add(10_000, LAST).add(2, FIRST)
    pages = s3.get_paginator("list_parts").paginate(**upload.where, MaxParts=2)
    listed = [(part["PartNumber"], part["Size"]) for page in pages for part in page["Parts"]]
    assert listed == [(2, len(FIRST)), (5, 6), (10_000, len(LAST))]
    assert keys_in(s3, bucket) == []

    chosen = [upload.parts[3], upload.parts[2]]
    md5s = hashlib.md5(FIRST).digest() + hashlib.md5(LAST).digest()
    for _ in range(2):
        assert upload.complete(chosen)["ETag"] == f'"{hashlib.md5(md5s).hexdigest()}-2"'
    with refused(404, "NoSuchUpload"):
        upload.complete(chosen[:1])
    got = s3.get_object(Bucket=bucket, Key="key")
    assert got["Body"].read() == FIRST + LAST
    assert (got["Metadata"], got["ContentType"], got["TagCount"]) == ({"a": "b"}, "a/b", 1)
    assert read(s3, bucket, "key", PartNumber=2) == LAST
    across = f"bytes={len(FIRST) - 2}-{len(FIRST) + 1}"
    assert read(s3, bucket, "key", Range=across) == FIRST[-2:] + LAST[:2]
    told = s3.get_object_attributes(Bucket=bucket, Key="key", ObjectAttributes=["ObjectParts"])
    assert [part["Size"] for part in told["ObjectParts"]["Parts"]] == [len(FIRST), len(LAST)]


def test_a_refused_completion_changes_nothing(s3, bucket):
    s3.put_object(Bucket=bucket, Key="key", Body=b"old")
    upload = Upload(s3, bucket).add(1, b"one").add(2, b"two")
    one, two = upload.parts
    for parts, arguments, error in [
        ([], {}, (400, "MalformedXML")),
        ([one, two], {}, (400, "EntityTooSmall")),
        ([two, one], {}, (400, "InvalidPartOrder")),
        ([one, two, one], {}, (400, "InvalidPartOrder")),
        ([{**one, "ETag": two["ETag"]}], {}, (400, "InvalidPart")),
        ([{**one, "PartNumber": 3}], {}, (400, "InvalidPart")),
        ([{**one, "ChecksumCRC32": "AAAAAA=="}], {}, (400, "InvalidPart")),
        ([one], {"ChecksumCRC32": "AAAAAA=="}, (400, "BadDigest")),
        ([one], {"MpuObjectSize": 4}, (400, "InvalidArgument")),
        ([one], {"IfNoneMatch": "*"}, (412, "PreconditionFailed")),
    ]:
        with refused(*error):
            upload.complete(parts, **arguments)
    with refused(400, "InvalidArgument"):
        upload.add(10_001, b"")
    assert read(s3, bucket, "key") == b"old"
    upload.add(2, b"again").complete(upload.parts[1:])
    assert read(s3, bucket, "key") == b"again"


def test_uploads_are_listed_until_aborted(s3, bucket):
    uploads = [Upload(s3, bucket, key) for key in ("a", "a", "a", "b")]
    s3.abort_multipart_upload(**uploads.pop(1).add(1, b"data").where)
    pages = s3.get_paginator("list_multipart_uploads").paginate(Bucket=bucket, MaxUploads=1)
    listed = [entry["UploadId"] for page in pages for entry in page["Uploads"]]
    assert listed == [upload.where["UploadId"] for upload in uploads]
    s3.abort_multipart_upload(**uploads[0].where)
    with refused(404, "NoSuchUpload"):
        uploads[0].add(1, b"late")
    with refused(404, "NoSuchUpload"):
        s3.list_parts(**{**uploads[1].where, "Key": "b"})


@pytest.mark.parametrize("kind", ["COMPOSITE", "FULL_OBJECT"])
def test_checksums_of_parts_make_the_objects(s3, bucket, kind):
    def crc(data):
        return zlib.crc32(data).to_bytes(4)

    s3.put_object(Bucket=bucket, Key="source", Body=b"--" + LAST)
    upload = Upload(s3, bucket, ChecksumAlgorithm="CRC32", ChecksumType=kind)
    with refused(400, "InvalidRequest"):
        upload.add(1, b"data", ChecksumAlgorithm="SHA1")
    upload.add(1, FIRST).copy(2, f"{bucket}/source", CopySourceRange="bytes=2-1001").complete()
    whole, composite = encoded(crc(FIRST + LAST)), encoded(crc(crc(FIRST) + crc(LAST))) + "-2"
    head = s3.head_object(Bucket=bucket, Key="key", ChecksumMode="ENABLED")
    assert head["ChecksumCRC32"] == (composite if kind == "COMPOSITE" else whole)
    assert head["ChecksumType"] == kind
    assert read(s3, bucket, "key") == FIRST + LAST


@pytest.mark.parametrize("algorithm", ["MD5", "SHA512"])
def test_a_hash_of_parts_is_composite(s3, bucket, algorithm):
    def digest(data):
        return hashlib.new(algorithm, data).digest()

    name = f"Checksum{algorithm}"
    with refused(400, "InvalidRequest"):
        Upload(s3, bucket, ChecksumAlgorithm=algorithm, ChecksumType="FULL_OBJECT")
    stated = {name: encoded(digest(LAST))}
    upload = Upload(s3, bucket, ChecksumAlgorithm=algorithm).add(1, LAST, **stated)
    with refused(400, "BadDigest"):
        upload.complete(ChecksumType="FULL_OBJECT")
    assert keys_in(s3, bucket) == []
    done = upload.complete([{**upload.parts[0], **stated}], ChecksumType="COMPOSITE")
    assert done[name] == encoded(digest(digest(LAST))) + "-1"


def test_a_condition_that_an_upload_began_with_holds_at_its_end(store, raw, s3, bucket):
    def begin():
        return raw.bearer("POST", f"/{bucket}/key?uploads", {"if-none-match": "*"})

    path = f"/{bucket}/key?uploadId=" + re.search("<UploadId>(.*?)<", begin().text)[1]
    part = raw.bearer("PUT", f"{path}&partNumber=1", {"if-none-match": "*"}, content=b"late")
    listed = f"<PartNumber>1</PartNumber><ETag>{part.headers['etag']}</ETag><Size>4</Size>"
    body = f"<CompleteMultipartUpload><Part>{listed}</Part></CompleteMultipartUpload>"
    store.client.put(bucket, "key", b"first")
    assert [begin().status_code, raw.bearer("POST", path, content=body).status_code] == [412, 412]
    assert read(s3, bucket, "key") == b"first"
    store.client.delete(bucket, "key")
    assert [raw.bearer("POST", path, content=body).status_code for _ in range(2)] == [200, 200]


def test_a_plus_in_a_copys_source_is_a_space_unless_there_is_no_such_key(store, raw, s3, bucket):
    def copied(source):
        sent = {"x-amz-copy-source": f"{bucket}/{source}"}
        assert raw.bearer("PUT", f"/{bucket}/copy", sent).status_code == 200
        whole, upload = read(s3, bucket, "copy"), Upload(s3, bucket)
        raw.bearer("PUT", f"/{bucket}/key?partNumber=1&uploadId={upload.where['UploadId']}", sent)
        assert s3.list_parts(**upload.where)["Parts"][0]["Size"] == len(whole)
        return whole

    store.client.put(bucket, "my+file", b"plus")
    assert copied("my+file") == b"plus"
    store.client.put(bucket, "my file", b"space")
    assert [copied(f"my{sign}file") for sign in ("+", "%20", "%2B")] == [b"space"] * 2 + [b"plus"]
    for key, status in [("my%20file", 400), ("my%2Bfile", 200)]:  # only the first is itself
        sent = {"x-amz-copy-source": f"{bucket}/my+file"}
        assert raw.bearer("PUT", f"/{bucket}/{key}", sent).status_code == status


def test_copies_and_completion_move_no_data_and_outlive_their_source(store, s3, bucket):
    store.client.collect()
    store.client.put(bucket, "source", data := noise(6 * MIB))
    original, before = segments(store, bucket, "source"), moved_bytes(store)
    s3.copy_object(Bucket=bucket, Key="whole", CopySource=f"{bucket}/source")
    upload = Upload(s3, bucket, "parts").copy(1, f"{bucket}/source")
    upload.copy(2, f"{bucket}/source", CopySourceRange="bytes=10-19").complete()
    assert segments(store, bucket, "whole") == segments(store, bucket, "parts") == original
    # Compaction and the catalog's own copies may move a little meanwhile.
    assert before > len(data) > 4 * (moved_bytes(store) - before)
    s3.delete_object(Bucket=bucket, Key="source")
    store.client.collect()
    assert read(s3, bucket, "whole") == data
    s3.delete_object(Bucket=bucket, Key="whole")
    store.client.collect()
    assert read(s3, bucket, "parts") == data + data[10:20]


def test_a_copy_keeps_or_replaces_what_describes_its_source(s3, bucket):
    s3.put_object(Bucket=bucket, Key="a b?", Body=LAST, Metadata={"m": "1"}, Tagging="t=1")
    copy = {"Bucket": bucket, "CopySource": {"Bucket": bucket, "Key": "a b?"}}
    with refused(400, "InvalidRequest"):
        s3.copy_object(**copy, Key="a b?")
    with refused(412, "PreconditionFailed"):
        s3.copy_object(**copy, Key="copy", CopySourceIfMatch='"other"')
    s3.copy_object(**copy, Key="copy", Metadata={"m": "ignored"}, ChecksumAlgorithm="SHA256")
    s3.copy_object(**copy, Key="a b?", Metadata={"m": "2"}, MetadataDirective="REPLACE")
    for key, value in [("a b?", "2"), ("copy", "1")]:
        got = s3.get_object(Bucket=bucket, Key=key)
        assert (got["Body"].read(), got["Metadata"], got["TagCount"]) == (LAST, {"m": value}, 1)
    assert got["ChecksumSHA256"] == encoded(hashlib.sha256(LAST).digest())
