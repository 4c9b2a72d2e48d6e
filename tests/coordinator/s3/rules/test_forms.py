"""Uploads by form."""

import json
import select
from base64 import b64encode
from xml.etree.ElementTree import fromstring

import httpx
import pytest

from coordinator.s3.errors import S3Error
from coordinator.s3.forms.policy import check_policy
from coordinator.s3.forms.reading import Form
from tests.coordinator.s3.access import MIB, STALL_SECONDS, boto, error_of, keys_in, noise, read
from tests.coordinator.s3.policies import policy, statement
from tests.support.wire_http import Wire, head

DENIED, BAD_ARGUMENT = (403, "AccessDenied"), (400, "InvalidArgument")
VERSIONS = pytest.mark.parametrize("version", ["s3", "s3v4"])
TAGS = "<Tagging><TagSet><Tag><Key>a b</Key><Value>1+1</Value></Tag></TagSet></Tagging>"


def signed(store, bucket, fields=None, conditions=(), version="s3v4", key=None, seconds=60):
    exact = [{name: value} for name, value in (fields or {}).items()]
    form = boto(store, key, signature_version=version).generate_presigned_post(
        bucket, "in/${filename}", dict(fields or {}), [*exact, *conditions], seconds
    )
    return form["fields"]


def post(raw, bucket, fields, data=b"data", name="file.txt", **more):
    return raw.post(f"/{bucket}", data=fields, files={"file": (name, data)}, **more)


@VERSIONS
@pytest.mark.parametrize("size", [0, 3 * MIB])
def test_a_form_stores_its_file_with_its_fields(store, raw, s3, bucket, version, size):
    described = {"Content-Type": "text/x-log", "tagging": TAGS}
    conditions = [["content-length-range", size, size], ["starts-with", "$x-amz-meta-a", "a"]]
    fields = signed(store, bucket, described, conditions, version) | {"x-amz-meta-a": "${filename}"}
    unsigned = {"x-amz-meta-b": "2", "content-disposition": "inline"}
    answer = post(raw, bucket, fields, noise(size), "C:/folder/a.txt", headers=unsigned)
    assert answer.status_code == 204, answer.text
    stored = s3.get_object(Bucket=bucket, Key="in/a.txt")
    assert (stored["Body"].read(), stored["ETag"]) == (noise(size), answer.headers["etag"])
    assert (stored["ContentType"], stored["Metadata"]) == ("text/x-log", {"a": "a.txt"})
    assert "ContentDisposition" not in stored
    tags = s3.get_object_tagging(Bucket=bucket, Key="in/a.txt")["TagSet"]
    assert tags == [{"Key": "a b", "Value": "1+1"}]


@VERSIONS
def test_a_form_that_breaks_its_policy_stores_nothing(store, raw, s3, bucket, version):
    conditions = [["content-length-range", 2, MIB], ["starts-with", "$Content-Type", "image/"]]
    fields = {**signed(store, bucket, None, conditions, version), "Content-Type": "image/png"}
    other = signed(store, bucket, version=version)
    for change, data, error in [
        ({}, b"1", (400, "EntityTooSmall")),
        ({}, noise(MIB + 1), (400, "EntityTooLarge")),
        ({"key": "out/file"}, b"data", DENIED),
        ({"key": "in/" + "a" * 1024}, b"data", (400, "KeyTooLongError")),
        ({"KEY": "out/file"}, b"data", BAD_ARGUMENT),
        ({"Content-Type": "image/png,text/html"}, b"data", DENIED),
        ({"x-amz-meta-more": "1"}, b"data", DENIED),
        ({"x-amz-checksum-crc32": "AAAAAA=="}, b"data", (400, "BadDigest")),
        ({"policy": other["policy"]}, b"data", (403, "SignatureDoesNotMatch")),
        ({"x-ignore-a": "a" * 21_000}, b"data", (400, "MaxPostPreDataLengthExceededError")),
    ]:
        assert error_of(post(raw, bucket, fields | change, data)) == error, str(change)[:80]
    swollen = post(raw, bucket, fields | {"x-ignore-a": "${filename}" * 100}, name="a" * 1000)
    assert error_of(swollen) == (400, "MaxPostPreDataLengthExceededError")
    store.client.make_bucket(elsewhere := f"{bucket}-other")
    assert error_of(post(raw, elsewhere, fields)) == DENIED
    assert error_of(post(raw, bucket, signed(store, bucket, seconds=-1))) == DENIED
    assert keys_in(s3, bucket) == keys_in(s3, elsewhere) == []
    assert post(raw, bucket, fields).status_code == 204


def test_a_form_can_do_no_more_than_its_signer(store, raw, s3, bucket):
    reader, writer = (store.client.create_key([bucket], access) for access in ("read", "write"))
    hold = {"x-amz-object-lock-legal-hold": "ON"}
    assert error_of(post(raw, bucket, signed(store, bucket, key=reader))) == DENIED
    assert error_of(post(raw, bucket, signed(store, bucket, hold, key=writer))) == DENIED
    encrypted = signed(store, bucket, {"x-amz-server-side-encryption": "AES256"})
    assert error_of(post(raw, bucket, encrypted)) == (501, "NotImplemented")
    assert error_of(post(raw, bucket, {"key": "open/a"})) == DENIED
    store.client.set_policy(bucket, policy(statement("Allow", "s3:PutObject", f"{bucket}/open/*")))
    assert error_of(post(raw, bucket, {"key": "closed/a"})) == DENIED
    assert post(raw, bucket, {"key": "open/a"}).status_code == 204
    assert keys_in(s3, bucket) == ["open/a"]


@pytest.mark.parametrize("size", [4, MIB])
def test_a_form_that_is_cut_short_leaves_the_old_object(store, raw, s3, bucket, size):
    store.client.put(bucket, "in/a", b"old")
    files = {"file": ("a", noise(size))}
    whole = httpx.Request("POST", store.endpoint, data=signed(store, bucket), files=files)
    kind = {"content-type": whole.headers["content-type"]}
    answer = raw.post(f"/{bucket}", content=whole.read()[:-6], headers=kind)
    assert error_of(answer) == (400, "MalformedPOSTRequest")
    assert read(s3, bucket, "in/a") == b"old"


def test_a_stranger_cannot_hold_a_connection_by_trickling_fields(store, bucket):
    lines = "Content-Type: multipart/form-data; boundary=b", "Content-Length: 10000"
    with Wire(store.port) as wire:
        wire.send(head("POST", f"/{bucket}", "Host: 127.0.0.1", *lines))
        for _ in range(20):
            wire.send(b"a")
            if select.select([wire.socket], [], [], STALL_SECONDS / 4)[0]:
                break
        assert b"fields took more than" in wire.answer().body


def test_the_answer_is_the_one_asked_for(store, raw, bucket):
    created = post(raw, bucket, signed(store, bucket, {"success_action_status": "201"}), name="<")
    assert (created.status_code, fromstring(created.content).findtext("Key")) == (201, "in/<")
    back = signed(store, bucket, {"success_action_redirect": "https://app.example/é?a=1#top"})
    moved = post(raw, bucket, back, name="a&b")
    etag = moved.headers["etag"].replace('"', "%22")
    address = f"https://app.example/%C3%A9?a=1&bucket={bucket}&key=in%2Fa%26b&etag={etag}#top"
    assert (moved.status_code, moved.headers["location"]) == (303, address)
    script = signed(store, bucket, {"success_action_redirect": "javascript:alert(1)"})
    assert post(raw, bucket, script).status_code == 204


@pytest.mark.parametrize(
    "start", [b"", b'--b\r\nContent-Disposition: form-data; name="file"\r\n\r\n\r\n--b--']
)
async def test_endless_text_around_the_parts_is_refused(start):
    async def body():
        yield start
        for _ in range(100):
            yield b"a" * 1000
        pytest.fail("it was all read")

    form = Form("multipart/form-data; boundary=b", body())
    with pytest.raises(S3Error, match="besides its file"):
        await form.read_fields()
        await anext(form.file())


def test_a_policy_may_be_written_as_amazons_manual_writes_them():
    text = r"""{"expiration": "2030-01-01T12:00:00.000Z", "conditions": [
        ["starts-with", "$key", "\$a,]"], ["content-length-range", 1, 9],
        ["content-length-range", "3", 20],
    ]}"""
    assert check_policy(b64encode(text.encode()).decode(), {"key": "$a,]b"}, 0) == range(3, 10)


@pytest.mark.parametrize(
    "condition",
    [{}, [], ["ends-with", "$key", "a"], ["eq", "key", "a"], ["content-length-range", 1]],
)
def test_a_condition_that_is_not_understood_refuses_the_form(condition):
    text = json.dumps({"expiration": "2030-01-01T12:00:00Z", "conditions": [condition]})
    with pytest.raises(S3Error, match="is not understood"):
        check_policy(b64encode(text.encode()).decode(), {}, 0)
