"""Everything in botocore's model of S3 is honoured, refused, or documented as having no effect.

When a newer botocore fails these tests, S3 has grown: give each new name a place in
coordinator/s3/model and in docs/s3.md.
"""

import re
from urllib.parse import parse_qs

import botocore.session
import pytest

from coordinator.namespace.checksums import ALGORITHMS
from coordinator.s3.model.supported import OPERATIONS
from coordinator.s3.model.unsupported import NO_EFFECT_HEADERS, REFUSED_HEADERS, SUB_RESOURCES
from tests.coordinator.s3.access import error_of, keys_in, read
from tests.support.paths import ROOT

MODEL = botocore.session.get_session().get_service_model("s3")
ROWS = {operation.name: operation for operation in OPERATIONS}
MANUAL = (ROOT / "docs" / "s3.md").read_text()
OLDER_NAMES = {"GetBucketLifecycle", "PutBucketLifecycle"}
"""For requests that are served under their present names."""
SERVED = pytest.mark.parametrize("name", ROWS)


def members(name, *locations):
    """By their names on the wire."""
    shape = MODEL.operation_model(name).input_shape
    return {
        member.serialization.get("name", key): member
        for key, member in (shape.members.items() if shape else ())
        if member.serialization.get("location", "body") in locations
    }


def headers_of(name):
    return {header.lower() for header in members(name, "header", "headers")}


def is_refused(header):
    return any(header in names for names in REFUSED_HEADERS.values())


def least_request(name):
    """The method, the path with `bucket` and `key` in it, and the parameters that it must have."""
    operation = MODEL.operation_model(name)
    path, _, query = operation.http["requestUri"].partition("?")
    parameters = {key: value for key, [value] in parse_qs(query, keep_blank_values=True).items()}
    for key in operation.input_shape.required_members:
        where = operation.input_shape.members[key].serialization
        if where.get("location") == "querystring":
            parameters[where["name"]] = "1"
    path = path.replace("{Bucket}", "bucket").replace("{Key+}", "key")
    return operation.http["method"], path, parameters


def elements_of(shape):
    """The elements in one of the model's, each with its shape and whether it may be repeated."""
    if shape.type_name == "list":
        yield shape.member.serialization["name"], shape.member, True
    for key, member in getattr(shape, "members", {}).items():
        repeats = member.serialization.get("flattened", False)
        yield member.serialization.get("name", key), member.member if repeats else member, repeats


def unplaced_elements(theirs, ours):
    for tag, shape, repeats in elements_of(theirs):
        if tag in ours.children:
            assert ours.children[tag].repeats == repeats, tag
            yield from unplaced_elements(shape, ours.children[tag])
        elif tag not in (*ours.refused, *ours.no_effect):
            yield tag


@SERVED
def test_a_row_has_the_models_method_path_and_parameters(name):
    row, (method, path, required) = ROWS[name], least_request(name)
    assert (row.method, row.target.value) == (method, path)
    assert not row.sub_resource or row.sub_resource in required
    assert [p for p in [*required, *members(name, "querystring")] if p not in row.query] == []


@SERVED
def test_every_header_has_a_place(name):
    others = [header for header in headers_of(name) if header not in ROWS[name].headers]
    assert [h for h in others if not is_refused(h) and h not in NO_EFFECT_HEADERS] == []


@SERVED
def test_every_element_has_a_place(name):
    bodies = members(name, "body").items()
    documents = {tag: shape for tag, shape in bodies if shape.type_name == "structure"}
    ours = ROWS[name].document
    assert list(documents) == ([ours.tag] if ours else [])
    for theirs in documents.values():
        assert list(unplaced_elements(theirs, ours)) == []


def test_every_checksum_algorithm_is_offered():
    assert sorted(ALGORITHMS) == sorted(MODEL.shape_for("ChecksumAlgorithm").enum)


def test_every_other_operation_is_refused(store, raw, s3, bucket):
    store.client.put(bucket, "key", b"old")
    sub_resources = {*SUB_RESOURCES.words, *(row.sub_resource for row in OPERATIONS)}
    for name in set(MODEL.operation_names) - set(ROWS) - OLDER_NAMES:
        method, path, parameters = least_request(name)
        if name == "ListDirectoryBuckets":  # Amazon tells it from ListBuckets by its host
            parameters["max-directory-buckets"] = "1"
        assert sub_resources & set(parameters) or name == "WriteGetObjectResponse", name
        response = raw.bearer(method, path.replace("bucket", bucket), params=parameters)
        assert error_of(response) == (501, "NotImplemented"), name
    assert (keys_in(s3, bucket), read(s3, bucket, "key")) == (["key"], b"old")


def test_every_refused_header_is_refused_by_name(store, raw, s3, bucket):
    store.client.put(bucket, "key", b"old")
    for name, row in ROWS.items():
        method, path, parameters = least_request(name)
        path = path.replace("bucket", bucket)
        source = {"x-amz-copy-source": f"{bucket}/key"} if "Copy" in name else {}
        for header in filter(is_refused, headers_of(name)):
            if header not in row.headers:
                response = raw.bearer(method, path, {**source, header: "true"}, params=parameters)
                assert response.status_code == 501, (name, header)
                assert method == "HEAD" or header in response.text
    assert (keys_in(s3, bucket), read(s3, bucket, "key")) == (["key"], b"old")


def test_headers_with_no_effect_have_none(raw, bucket):
    def stored(key, headers):
        assert raw.bearer("PUT", f"/{bucket}/{key}", headers, content=b"data").status_code == 200
        answer = raw.bearer("GET", f"/{bucket}/{key}", headers)
        varying = ("date", "last-modified", "x-amz-request-id")
        return answer.content, [pair for pair in answer.headers.items() if pair[0] not in varying]

    everything = {word.replace("*", "any"): "value" for word in NO_EFFECT_HEADERS.words}
    assert stored("with", everything) == stored("without", {})


def test_the_manual_has_the_same_lists():
    def headers_under(heading):
        table = MANUAL.split(f"### {heading}\n")[1].split("\n#")[0]
        return set(re.findall(r"`(x-amz-[a-z0-9*-]+)`", "".join(re.findall(r"\n\|.*", table))))

    assert headers_under("What has no effect") == set(NO_EFFECT_HEADERS.words)
    refused = {word for names in REFUSED_HEADERS.values() for word in names.words}
    assert headers_under("What is refused") == refused
    served = "".join(re.findall(r"\n\|([^|]*)\| yes \|", MANUAL))
    assert set(re.findall(r"\w+", served)) == {*ROWS, "PostObject"}
