"""Buckets and whole objects, through boto3 and plain HTTP."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from urllib.parse import quote, unquote_plus
from xml.etree import ElementTree

import pytest

from tests.coordinator.s3.access import MIB, error_of, keys_in, noise, read, refused

ODD_KEYS = ["a\n", "a", "a//./../b", "../../x", "/lead", "a+b c%25", "é😀", "\uffff", "<&>", "\0"]


def test_a_buckets_life(s3):
    s3.create_bucket(Bucket="docs", CreateBucketConfiguration={"LocationConstraint": "us-east-1"})
    s3.put_object(Bucket="docs", Key="key")
    s3.create_bucket(Bucket="docs")
    assert s3.get_bucket_location(Bucket="docs")["LocationConstraint"] is None
    assert [entry["Name"] for entry in s3.list_buckets(Prefix="doc")["Buckets"]] == ["docs"]
    with refused(409, "BucketNotEmpty"):
        s3.delete_bucket(Bucket="docs")
    s3.delete_object(Bucket="docs", Key="key")
    s3.create_multipart_upload(Bucket="docs", Key="unfinished")
    s3.delete_bucket(Bucket="docs")
    with refused(404, "NoSuchBucket"):
        s3.put_object(Bucket="docs", Key="key")
    s3.create_bucket(Bucket="docs")
    assert "Uploads" not in s3.list_multipart_uploads(Bucket="docs")


@pytest.mark.parametrize(
    "name", ["ab", "a" * 64, "Abc", "a_b", "a..b", "-ab", "127.0.0.1", "a%00b"]
)
def test_bad_bucket_names(raw, name):
    assert error_of(raw.bearer("PUT", f"/{name}")) == (400, "InvalidBucketName")
    assert error_of(raw.bearer("GET", f"/{name}/key")) == (404, "NoSuchBucket")


def test_a_header_picks_the_code(raw):
    def create(code):
        return raw.bearer("PUT", "/coded", {"x-rackstore-code": code})

    assert error_of(create("nonsense")) == (400, "InvalidArgument")
    assert raw.bearer("HEAD", "/coded").status_code == 404
    assert [create("rs").status_code, create("rs").status_code] == [200, 200]
    assert raw.bearer("PUT", "/coded").status_code == 200
    conflict = create("clustered")
    assert conflict.status_code == 409 and "rackstore recode coded" in conflict.text
    raw.bearer("PUT", "/coded/key", content=b"data")
    for path in ("/coded", "/coded/key"):
        assert raw.bearer("HEAD", path).headers["x-rackstore-code"] == "rs"


@pytest.mark.parametrize("size", [0, 1, 300_000, 17 * MIB])
def test_a_body_of_unstated_length(raw, bucket, size):
    data = noise(size)
    response = raw.bearer("PUT", f"/{bucket}/key", content=iter([data[:7], data[7:]]))
    assert response.headers["etag"] == f'"{hashlib.md5(data).hexdigest()}"'
    assert raw.bearer("GET", f"/{bucket}/key").content == data


def test_any_text_is_a_key_and_keys_are_listed_by_their_bytes(s3, bucket):
    for key in ODD_KEYS:
        s3.put_object(Bucket=bucket, Key=key, Body=key.encode())
    assert [read(s3, bucket, key).decode() for key in ODD_KEYS] == ODD_KEYS
    for operation, entries in [
        ("list_objects", "Contents"),
        ("list_objects_v2", "Contents"),
        ("list_object_versions", "Versions"),
    ]:
        pages = s3.get_paginator(operation).paginate(Bucket=bucket, MaxKeys=3)
        listed = [entry["Key"] for page in pages for entry in page[entries]]
        assert listed == sorted(ODD_KEYS, key=str.encode)
    page = s3.list_objects_v2(Bucket=bucket, Prefix="a", Delimiter=" ")
    assert (page["KeyCount"], page["CommonPrefixes"]) == (4, [{"Prefix": "a+b "}])


@pytest.mark.parametrize("listing", ["", "list-type=2&", "versions&", "uploads&"])
@pytest.mark.parametrize("prefix", ["c++/", "100%25 é\n\1/"])
def test_every_name_in_an_encoded_listing_decodes(raw, s3, bucket, listing, prefix):
    s3.put_object(Bucket=bucket, Key=f"{prefix}a+b")
    s3.create_multipart_upload(Bucket=bucket, Key=f"{prefix}a+b")
    answer = raw.bearer("GET", f"/{bucket}?{listing}encoding-type=url&prefix={quote(prefix)}")
    page = ElementTree.fromstring(answer.content)
    names = [unquote_plus(page.findtext(path)) for path in ("{*}Prefix", ".//{*}Key")]
    assert names == [prefix, f"{prefix}a+b"]


def test_boto3_which_does_not_decode_a_listings_prefix_gets_it_back(s3, bucket):
    assert s3.list_objects(Bucket=bucket, Prefix="a b/é\n")["Prefix"] == "a b/é\n"


def test_ranges(store, raw, bucket):
    store.client.put(bucket, "key", data := noise(2 * MIB))
    for wanted, part in [("5-9", data[5:10]), ("1000-", data[1000:]), ("-3", data[-3:])]:
        response = raw.bearer("GET", f"/{bucket}/key", {"range": f"bytes={wanted}"})
        assert (response.status_code, response.content) == (206, part)
    assert response.headers["content-range"] == f"bytes {2 * MIB - 3}-{2 * MIB - 1}/{2 * MIB}"
    beyond = raw.bearer("GET", f"/{bucket}/key", {"range": f"bytes={2 * MIB}-"})
    assert error_of(beyond) == (416, "InvalidRange")
    for etag, status in [(response.headers["etag"], 206), ('"older"', 200)]:
        headers = {"range": "bytes=0-0", "if-range": etag}
        assert raw.bearer("HEAD", f"/{bucket}/key", headers).status_code == status


def test_headers_metadata_and_tags(raw, s3, bucket):
    sent = {
        "content-type": "text/html",
        "cache-control": "no-cache",
        "content-language": "fr",
        "x-amz-meta-name": "é".encode(),
    }
    tags = {"x-amz-tagging": "b=%3C2%3E&a=1", "content-encoding": "identity,aws-chunked"}
    raw.bearer("PUT", f"/{bucket}/page", {**sent, **tags}, content=b"<script></script>")
    got = raw.bearer("GET", f"/{bucket}/page").headers
    assert {name: got[name] for name in sent} == {**sent, "x-amz-meta-name": "é"}
    assert (got["content-encoding"], got["x-amz-tagging-count"]) == ("identity", "2")
    assert (got["content-security-policy"], got["x-content-type-options"]) == ("sandbox", "nosniff")
    where = {"Bucket": bucket, "Key": "page"}
    assert s3.get_object(**where, ResponseContentType="a/b")["ContentType"] == "a/b"
    expected = [{"Key": "a", "Value": "1"}, {"Key": "b", "Value": "<2>"}]
    assert s3.get_object_tagging(**where)["TagSet"] == expected
    with refused(400, "InvalidTag"):
        s3.put_object_tagging(**where, Tagging={"TagSet": expected * 2})
    s3.delete_object_tagging(**where)
    assert s3.get_object_tagging(**where)["TagSet"] == []
    assert s3.head_object(**where)["ContentLanguage"] == "fr"
    s3.put_bucket_tagging(Bucket=bucket, Tagging={"TagSet": expected})
    assert s3.get_bucket_tagging(Bucket=bucket)["TagSet"] == expected


def test_conditional_reads(s3, bucket):
    etag = s3.put_object(Bucket=bucket, Key="key", Body=b"data")["ETag"]
    modified = s3.head_object(Bucket=bucket, Key="key")["LastModified"]
    before = modified - timedelta(seconds=1)
    for passing in [
        {"IfMatch": etag, "IfUnmodifiedSince": before},
        {"IfNoneMatch": '"other"', "IfModifiedSince": modified},
        {"IfModifiedSince": before, "IfUnmodifiedSince": modified},
    ]:
        assert read(s3, bucket, "key", **passing) == b"data"
    for failing in [{"IfMatch": '"other"'}, {"IfUnmodifiedSince": before}]:
        with refused(412, "PreconditionFailed"):
            read(s3, bucket, "key", **failing)
    for seen in [{"IfNoneMatch": f'"other", W/{etag}'}, {"IfModifiedSince": modified}]:
        with refused(304, "304"):
            read(s3, bucket, "key", **seen)


def test_of_racing_conditional_writes_exactly_one_wins(raw, bucket):
    def race(condition, round):
        def write(n):
            return raw.bearer("PUT", f"/{bucket}/key", condition, content=f"{round} {n}")

        with ThreadPoolExecutor(8) as pool:
            statuses = [response.status_code for response in pool.map(write, range(8))]
        assert sorted(statuses) == [200] + [412] * 7
        stored = raw.bearer("GET", f"/{bucket}/key")
        assert stored.text == f"{round} {statuses.index(200)}"
        return stored.headers["etag"]

    race({"if-match": race({"if-none-match": "*"}, "first")}, "second")


@pytest.mark.parametrize(("meanwhile", "status"), [("PUT /key", b"412"), ("DELETE ", b"404")])
def test_the_commit_checks_again_what_held_when_the_upload_began(raw, bucket, meanwhile, status):
    head = "Content-Length: 4", "If-None-Match: *", "Expect: 100-continue"
    with raw.begin("PUT", f"/{bucket}/key", *head) as connection:
        assert b"100 Continue" in connection.recv(1000)
        method, path = meanwhile.split(" ")
        assert raw.bearer(method, f"/{bucket}{path}").is_success
        connection.sendall(b"late")
        assert connection.recv(1000).split()[1] == status
    assert raw.bearer("GET", f"/{bucket}/key").content != b"late"


def test_deleting_many_reports_on_each(s3, bucket):
    for key in (" a ", "b", "c", "d"):
        s3.put_object(Bucket=bucket, Key=key)
    listed = [{"Key": " a "}, {"Key": "b", "VersionId": "null"}, {"Key": "absent"}]
    kept = [{"Key": "c", "ETag": '"other"'}, {"Key": "d", "VersionId": "7"}]
    answer = s3.delete_objects(Bucket=bucket, Delete={"Objects": listed + kept})
    assert answer["Deleted"] == listed
    assert [error["Code"] for error in answer["Errors"]] == [
        "PreconditionFailed",
        "InvalidArgument",
    ]
    with refused(412, "PreconditionFailed"):
        s3.delete_object(Bucket=bucket, Key="c", IfMatch='"other"')
    assert keys_in(s3, bucket) == ["c", "d"]


def test_a_reader_names_a_place_that_exists(store, raw, bucket):
    store.client.put(bucket, "key", b"data")
    node = store.client.status()["nodes"][-1]
    for place in (node["rack"], node["cluster"]):
        assert store.client.get(bucket, "key", near=place) == b"data"
    response = raw.bearer("GET", f"/{bucket}/key", {"x-rackstore-near": "atlantis"})
    assert response.status_code == 400 and "atlantis" in response.text
