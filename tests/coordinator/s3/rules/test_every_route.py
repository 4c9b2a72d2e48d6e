"""Every route of a coordinator, crossed with every kind of caller.

A route without a row fails the tests here, so that who may use it is decided on purpose.
"""

import re

import httpx
import pytest
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from coordinator.s3.model.supported import OPERATIONS, POST_OBJECT
from rackstore.local.folder import StoreFolder
from tests.coordinator.s3.access import boto
from tests.coordinator.s3.policies import policy, statement

STRANGERS = {"nobody", "wrong token", "nodes' secret", "wrong secret", "revoked key"}
OWNERS = {"token", "store's key"}
ADMINS = OWNERS | {"admin key"}
WRITERS = ADMINS | {"write key"}
READERS = WRITERS | {"read key"}
KEY_HOLDERS = READERS | {"other bucket's key"}
EVERYONE = KEY_HOLDERS | STRANGERS | {"metrics token"}

S3_ROWS = [
    (KEY_HOLDERS, "ListBuckets"),
    (
        READERS,
        """HeadBucket GetBucketLocation GetBucketTagging GetBucketVersioning GetBucketAcl
        GetBucketPolicyStatus GetPublicAccessBlock GetBucketCors GetBucketOwnershipControls
        ListObjects ListObjectsV2 ListObjectVersions ListMultipartUploads ListParts GetObject
        HeadObject GetObjectAttributes GetObjectTagging GetObjectAcl GetObjectRetention
        GetObjectLegalHold GetObjectLockConfiguration GetBucketLifecycleConfiguration""",
    ),
    (
        WRITERS,
        """CreateBucket DeleteBucket PutBucketTagging DeleteBucketTagging PutBucketAcl PutObject
        PostObject CopyObject DeleteObject DeleteObjects PutObjectTagging DeleteObjectTagging
        PutObjectAcl CreateMultipartUpload UploadPart UploadPartCopy CompleteMultipartUpload
        AbortMultipartUpload""",
    ),
    (
        ADMINS,
        """GetBucketPolicy PutBucketPolicy DeleteBucketPolicy PutPublicAccessBlock
        DeletePublicAccessBlock PutBucketCors DeleteBucketCors PutBucketVersioning
        PutObjectLockConfiguration PutObjectRetention PutObjectLegalHold
        PutBucketLifecycleConfiguration DeleteBucketLifecycle""",
    ),
]
ADMIN_ROWS = [
    (EVERYONE, "GET health, GET ready, GET docs"),
    ({"token", "metrics token"}, "GET metrics"),
    ({"token"}, "GET v1/metrics-token"),
    (
        {"token"},
        """GET v1/status, GET v1/margin, GET v1/topology, GET v1/buckets, GET v1/codes,
        GET v1/codes/{spec}, GET v1/jobs, GET v1/repairs, GET v1/traffic, GET v1/reads/{read_id},
        GET v1/placement, GET v1/plan, GET v1/damaged, GET v1/keys, POST v1/keys,
        GET v1/bucket-codes, PUT v1/buckets/{name}/quota,
        DELETE v1/keys/{key_id}, POST v1/links, POST v1/repair, POST v1/scrub, POST v1/collect,
        POST v1/drain, DELETE v1/drain/{target}, POST v1/recode, POST v1/topology,
        GET v1/faults/loss, POST v1/faults, DELETE v1/faults/{target}""",
    ),
]
S3 = {name: callers for callers, names in S3_ROWS for name in names.split()}
ADMIN = {route.strip(): callers for callers, routes in ADMIN_ROWS for route in routes.split(",")}
SERVED = {operation.name: operation for operation in (*OPERATIONS, POST_OBJECT)}
BUCKET = "every-route"


@pytest.fixture(scope="module")
def credentials(store):
    """For each caller a token, a key, or None."""
    client = store.client
    client.make_bucket(BUCKET)
    client.put(BUCKET, "source", b"so that the bucket cannot be deleted")
    own = {"id": store.env["AWS_ACCESS_KEY_ID"], "secret": store.env["AWS_SECRET_ACCESS_KEY"]}
    client.revoke_key((revoked := client.create_key([BUCKET], "admin"))["id"])
    return {
        "nobody": None,
        "token": store.token,
        "metrics token": client.admin("GET", "metrics-token")["token"],
        "wrong token": store.token[::-1],
        "nodes' secret": StoreFolder(store.dir).secrets().node_secret,
        "store's key": own,
        "wrong secret": {**own, "secret": "wrong"},
        "revoked key": revoked,
        "other bucket's key": client.create_key(["elsewhere"], "admin"),
        **{f"{kind} key": client.create_key([BUCKET], kind) for kind in ("read", "write", "admin")},
    }


def send(raw, credential, method, path, headers=(), body=b"", stream=None):
    request = AWSRequest(method, raw.store.endpoint + path, dict(headers), body)
    if isinstance(credential, str):
        request.headers["authorization"] = f"Bearer {credential}"
    elif credential:
        keys = Credentials(credential["id"], credential["secret"])
        S3SigV4Auth(keys, "s3", "us-east-1").add_auth(request)
    return raw.request(method, path, headers=dict(request.headers), content=stream or body)


def ask(raw, credential, name):
    """The least request for an operation. One that is let in may still be refused for its form."""
    operation = SERVED[name]
    if name == "PostObject":
        return post_form(raw, credential)
    if name == "DeleteObjects":
        return delete_batch(raw, credential)
    path = operation.target.value.replace("bucket", BUCKET)
    query = {"ListObjectsV2": "list-type=2"}.get(name) or operation.sub_resource
    source = {"x-amz-copy-source": f"{BUCKET}/source"} if "Copy" in name else {}
    return send(raw, credential, operation.method, f"{path}?{query}".rstrip("?"), source)


def delete_batch(raw, credential):
    """With the status that its one key got."""
    body = b"<Delete><Object><Key>key</Key></Object></Delete>"
    answer = send(raw, credential, "POST", f"/{BUCKET}?delete", body=body)
    return httpx.Response(403) if "AccessDenied" in answer.text else answer


def post_form(raw, key):
    fields = {"key": "key"}
    if key:
        fields = boto(raw.store, key).generate_presigned_post(BUCKET, "key")["fields"]
    return raw.post(f"/{BUCKET}", data=fields, files={"file": b""})


def admitted(credentials, attempt):
    answers = {caller: attempt(credential) for caller, credential in credentials.items()}
    assert max(answer.status_code for answer in answers.values()) < 500
    return {caller for caller, answer in answers.items() if answer.status_code not in (401, 403)}


def admitted_by_operation(store, raw, credentials, rules):
    """A form cannot carry a token, so the token's holder signs it with the store's key."""
    signing = {c: each for c, each in credentials.items() if not isinstance(each, str)}
    signing["token"] = credentials["store's key"]

    def attempt(name, credential):
        answer = ask(raw, credential, name)
        if rules and name == "DeleteBucketPolicy" and answer.is_success:
            store.client.set_policy(BUCKET, rules)
        return answer

    store.client.set_policy(BUCKET, rules)
    return {
        name: admitted(
            signing if name == "PostObject" else credentials,
            lambda credential, name=name: attempt(name, credential),
        )
        for name in S3
    }


def test_every_route_has_a_row_and_every_caller_a_column(raw, credentials):
    paths = raw.get("/_api/docs").json()["paths"]
    described = {f"{m.upper()} {p.removeprefix('/_api/')}" for p in paths for m in paths[p]}
    assert set(ADMIN) == {*described, "GET docs"}
    assert set(S3) == set(SERVED)
    assert set(credentials) == EVERYONE


def test_s3_without_a_policy(store, raw, credentials):
    assert admitted_by_operation(store, raw, credentials, None) == S3


def test_s3_with_a_policy_that_allows_everything(store, raw, credentials):
    anyone = KEY_HOLDERS | {"nobody"}
    expected = {name: ADMINS if callers == ADMINS else anyone for name, callers in S3.items()}
    expected |= {"ListBuckets": KEY_HOLDERS, "DeleteBucket": ADMINS}
    rules = policy(statement("Allow", "*", "*"))
    assert admitted_by_operation(store, raw, credentials, rules) == expected


def test_s3_with_a_policy_that_denies_everything(store, raw, credentials):
    expected = {name: OWNERS if name.endswith("BucketPolicy") else set() for name in S3}
    expected["ListBuckets"] = KEY_HOLDERS
    rules = policy(statement("Deny", "*", "*"))
    assert admitted_by_operation(store, raw, credentials, rules) == expected


def test_the_admin_api(raw, credentials):
    """What would act has a body of no stated length, and is refused for that once it is let in."""

    def attempt(route, credential):
        method, path = re.sub(r"\{\w+\}", "absent", route).split()
        body = None if method == "GET" else iter([b"{}"])
        return send(raw, credential, method, f"/_api/{path}", stream=body)

    found = {r: admitted(credentials, lambda each, r=r: attempt(r, each)) for r in ADMIN}
    assert found == ADMIN


@pytest.mark.parametrize(("method", "status"), [("GET", 200), ("HEAD", 200), ("PUT", 405)])
def test_the_dashboard_is_the_same_for_everyone(raw, credentials, method, status):
    for path in ("/_ui/", "/_ui/main.js"):
        answers = [send(raw, credential, method, path) for credential in credentials.values()]
        assert {(a.status_code, a.content) for a in answers} == {(status, answers[0].content)}
