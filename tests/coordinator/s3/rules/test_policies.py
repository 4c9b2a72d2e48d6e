"""Policies, ACLs and links on a running store."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from rackstore.errors import RackstoreError
from tests.coordinator.s3.access import boto, error_of, keys_in, read, refused
from tests.coordinator.s3.policies import policy, statement

DENIED = 403, "AccessDenied"


def test_a_public_prefix_is_read_by_anyone_and_shows_nothing_else(store, raw, bucket):
    page = {"content-type": "text/html"}
    for key in ("open*/page", "opened/page"):
        store.client.put(bucket, key, b"<script>", headers={**page, "x-amz-acl": "public-read"})
    assert error_of(raw.get(f"/{bucket}/open*/page")) == DENIED
    store.client.make_public(bucket, "open*/")
    answer = raw.get(f"/{bucket}/open*/page")
    assert (answer.content, answer.headers["content-security-policy"]) == (b"<script>", "sandbox")
    assert (store.client.public_prefixes(bucket), store.client.is_public(bucket)) == (["open*/"], 1)

    paths = ["open*/absent", "opened/page", "absent", "", "open*/page?tagging", "?policy"]
    answers = [raw.get(f"/{bucket}/{path}") for path in paths] + [raw.get("/no-such-bucket/key")]
    assert {(a.status_code, a.text.partition("<Resource>")[0]) for a in answers} == {
        (403, answers[0].text.partition("<Resource>")[0])
    }
    overridden = raw.get(f"/{bucket}/open*/page?response-content-type=text/javascript")
    assert error_of(overridden) == (400, "InvalidRequest")
    assert error_of(raw.get(f"/{bucket}/open*/page", headers={"x-rackstore-near": "r9"})) == DENIED

    with pytest.raises(RackstoreError, match="lies under"):
        store.client.make_private(bucket, "open*/page")
    store.client.make_private(bucket, "open")
    assert error_of(raw.get(f"/{bucket}/open*/page")) == DENIED
    assert store.client.policy(bucket) is None


def test_making_a_prefix_public_keeps_the_other_statements(store, bucket):
    key = store.client.create_key([bucket])
    own = policy(
        statement("Allow", "s3:GetObject", f"{bucket}/a"), statement("Deny", "s3:*", bucket, key)
    )
    store.client.set_policy(bucket, own)
    store.client.revoke_key(key["id"])
    store.client.make_public(bucket, "b")
    store.client.make_private(bucket, "b")
    assert store.client.policy(bucket) == json.loads(own)
    with pytest.raises(RackstoreError, match="set as a whole"):
        store.client.make_private(bucket)


def test_absence_is_told_only_where_listing_is_allowed(store, raw, bucket):
    listing = {"StringLike": {"s3:prefix": "listed/*"}}
    store.client.set_policy(
        bucket,
        policy(
            statement("Allow", "s3:GetObject", f"{bucket}/*ed/*"),
            statement("Allow", "s3:PutObject", f"{bucket}/*"),
            statement("Allow", "s3:ListBucket", bucket, Condition=listing),
        ),
    )
    assert error_of(raw.get(f"/{bucket}/listed/absent")) == (404, "NoSuchKey")
    assert raw.head(f"/{bucket}/unlisted/absent").status_code == 403
    assert raw.get(f"/{bucket}?prefix=listed/").is_success
    assert error_of(raw.get(f"/{bucket}?prefix=unlisted/")) == DENIED
    assert raw.put(f"/{bucket}/dropped", content=b"data").is_success
    for asking in (
        {"if-none-match": "*"},
        {"if-match": '"other"'},
        {"x-amz-copy-source": f"{bucket}/unlisted/absent"},
        {"x-amz-copy-source": f"{bucket}/dropped"},
        {"x-amz-tagging": "a=1"},
    ):
        assert error_of(raw.put(f"/{bucket}/dropped", headers=asking)) == DENIED, asking


def test_a_batch_cannot_probe_for_keys_by_their_etags(store, raw, bucket):
    store.client.put(bucket, "there", b"data")
    store.client.set_policy(bucket, policy(statement("Allow", "s3:DeleteObject", f"{bucket}/*")))
    listed = "".join(f"<Object><Key>{k}</Key><ETag>a</ETag></Object>" for k in ("there", "absent"))
    answer = raw.post(f"/{bucket}?delete", content=f"<Delete>{listed}</Delete>")
    assert answer.text.count("<Code>AccessDenied</Code>") == 2


def test_an_etag_tells_nothing_of_a_version_that_cannot_be_read(store, raw, bucket):
    store.client.put(bucket, "key", b"data")
    actions = ["s3:GetObject", "s3:DeleteObjectVersion"]
    store.client.set_policy(bucket, policy(statement("Allow", actions, f"{bucket}/*")))
    assert (
        error_of(raw.delete(f"/{bucket}/key?versionId=null", headers={"if-match": "a"})) == DENIED
    )
    listed = "<Object><Key>key</Key><VersionId>null</VersionId><ETag>a</ETag></Object>"
    assert (
        "AccessDenied" in raw.post(f"/{bucket}?delete", content=f"<Delete>{listed}</Delete>").text
    )


def test_no_spelling_of_a_copy_gets_past_a_deny(store, raw, bucket):
    def deny(key, value):
        when = {"StringEquals": {f"s3:x-amz-{key}": value}}
        return statement("Deny", "s3:PutObject", f"{bucket}/*", Condition=when)

    def copy(source, directive="COPY"):
        headers = {"x-amz-copy-source": f"{bucket}/{source}", "x-amz-metadata-directive": directive}
        return raw.put(f"/{bucket}/copy", headers=headers).status_code

    for key in ("a b", "free"):
        store.client.put(bucket, key, b"data")
    denials = deny("copy-source", f"{bucket}/a b"), deny("metadata-directive", "REPLACE")
    store.client.set_policy(bucket, policy(statement("Allow", "s3:*", f"{bucket}/*"), *denials))
    assert copy("free") == 200
    assert copy("free", "replace") == 403
    assert [copy(each) for each in ("a%20b", "a+b", "a%20b?", "a%20b?versionId=null")] == [403] * 4


@pytest.mark.parametrize("withheld", ["s3:GetObjectTagging", "s3:PutObjectTagging"])
def test_tags_are_copied_only_by_one_who_may_read_and_write_them(store, raw, bucket, withheld):
    def copy(source, directive="COPY"):
        headers = {"x-amz-copy-source": f"{bucket}/{source}", "x-amz-tagging-directive": directive}
        return raw.put(f"/{bucket}/copy", headers=headers).status_code

    store.client.put(bucket, "plain", b"data")
    store.client.put(bucket, "tagged", b"data", headers={"x-amz-tagging": "a=1"})
    allowed = statement("Allow", "s3:*", f"{bucket}/*")
    store.client.set_policy(bucket, policy(allowed, statement("Deny", withheld, f"{bucket}/*")))
    assert [copy("tagged"), copy("tagged", "REPLACE"), copy("plain")] == [403, 200, 200]
    store.client.set_policy(bucket, policy(allowed))
    assert copy("tagged") == 200


def test_a_key_is_allowed_and_denied_by_prefix(store, s3, bucket):
    guest, writer = (store.client.create_key([name], "write") for name in ("elsewhere", bucket))
    for key in ("guest/a", "kept/a", "other"):
        store.client.put(bucket, key, b"data")
    store.client.set_policy(
        bucket,
        policy(
            statement("Allow", "s3:*", f"{bucket}/guest/*", guest),
            statement("Deny", ["s3:DeleteObject", "s3:GetObject"], f"{bucket}/kept/*", writer),
        ),
    )
    guest, writer = boto(store, guest), boto(store, writer)
    guest.copy_object(Bucket=bucket, Key="guest/b", CopySource=f"{bucket}/guest/a")
    for client in (guest, writer):
        with refused(*DENIED):
            client.copy_object(Bucket=bucket, Key="guest/c", CopySource=f"{bucket}/kept/a")
        listed = [{"Key": "guest/a"}, {"Key": "kept/a"}, {"Key": "kept/a", "VersionId": "null"}]
        errors = client.delete_objects(Bucket=bucket, Delete={"Objects": listed})["Errors"]
        assert [(e["Key"], e["Code"]) for e in errors] == [("kept/a", "AccessDenied")] * 2
    assert keys_in(s3, bucket) == ["guest/b", "kept/a", "other"]


def test_a_write_key_cannot_shed_a_policy_with_its_bucket(store, bucket):
    store.client.make_public(bucket)
    with refused(*DENIED):
        boto(store, store.client.create_key([bucket], "write")).delete_bucket(Bucket=bucket)
    boto(store, store.client.create_key([bucket], "admin")).delete_bucket(Bucket=bucket)
    store.client.make_bucket(bucket)
    assert store.client.policy(bucket) is None


def test_address_and_tls_are_what_the_trusted_proxy_says(store, raw, bucket):
    """The store trusts loopback, so the last address that is not loopback's is the client's."""
    store.client.put(bucket, "key", b"data")
    inside = {"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}, "Bool": {"aws:SecureTransport": True}}
    text = policy(statement("Allow", "s3:GetObject", f"{bucket}/*", Condition=inside))
    store.client.set_policy(bucket, text)
    for addresses, scheme, status in [
        ("192.0.2.7", "https", 200),
        ("::ffff:192.0.2.7", "https", 200),
        ("192.0.2.7", "http", 403),
        ("192.0.2.7, 198.51.100.1", "https", 403),
        ("unknown", "https", 403),
    ]:
        said = {"x-forwarded-for": addresses, "x-forwarded-proto": scheme}
        assert raw.get(f"/{bucket}/key", headers=said).status_code == status, said


def test_a_refused_policy_changes_nothing(store, s3, bucket):
    good = policy(public := statement("Allow", "s3:GetObject", f"{bucket}/*"))
    s3.put_bucket_policy(Bucket=bucket, Policy=good)
    mistyped = statement("Deny", "s3:*", bucket, {"id": "RK" + "0" * 18})
    for bad in ("{", policy(public, mistyped), policy(*[public] * 300)):
        with refused(400, "MalformedPolicy"):
            s3.put_bucket_policy(Bucket=bucket, Policy=bad)
    assert s3.get_bucket_policy(Bucket=bucket)["Policy"] == good


def test_the_public_access_block(store, s3, raw, bucket):
    def block(**flags):
        s3.put_public_access_block(Bucket=bucket, PublicAccessBlockConfiguration=flags)

    store.client.put(bucket, "key", b"data")
    store.client.make_public(bucket)
    block(BlockPublicPolicy=True)
    assert raw.get(f"/{bucket}/key").is_success
    with pytest.raises(RackstoreError, match="blocks public policies"):
        store.client.make_public(bucket, "more/")
    block(RestrictPublicBuckets=True)
    link = boto(store, signature_version="s3").generate_presigned_url(
        "delete_bucket", {"Bucket": bucket}
    )
    assert error_of(raw.delete(f"{link}&publicAccessBlock")) == (403, "SignatureDoesNotMatch")
    assert error_of(raw.get(f"/{bucket}/key")) == DENIED
    s3.delete_public_access_block(Bucket=bucket)
    assert raw.get(f"/{bucket}/key").is_success


def test_the_only_acl_is_the_owners(store, s3, bucket):
    store.client.put(bucket, "key", b"data")
    for kind, target in (
        ("bucket", {"Bucket": bucket}),
        ("object", {"Bucket": bucket, "Key": "key"}),
    ):
        put, acl = getattr(s3, f"put_{kind}_acl"), getattr(s3, f"get_{kind}_acl")(**target)
        owner, [grant] = acl["Owner"], acl["Grants"]
        assert grant == {
            "Grantee": {**owner, "Type": "CanonicalUser"},
            "Permission": "FULL_CONTROL",
        }
        put(**target, ACL="private")
        put(**target, AccessControlPolicy={"Owner": owner, "Grants": [grant]})
        wider = {"Owner": owner, "Grants": [grant, {**grant, "Permission": "READ"}]}
        for other in (
            {"ACL": "public-read"},
            {"GrantRead": "id=a"},
            {"AccessControlPolicy": wider},
        ):
            with refused(400, "AccessControlListNotSupported"):
                put(**target, **other)
    with refused(404, "NoSuchKey"):
        s3.put_object_acl(Bucket=bucket, Key="absent", ACL="private")
    assert read(s3, bucket, "key") == b"data"


def test_minios_policy_calls_and_forms(store, raw, bucket):
    minio = pytest.importorskip("minio")
    keys = store.env["AWS_ACCESS_KEY_ID"], store.env["AWS_SECRET_ACCESS_KEY"]
    client = minio.Minio(
        f"127.0.0.1:{store.port}", access_key=keys[0], secret_key=keys[1], secure=False
    )
    text = policy(statement("Allow", ["s3:GetObject"], f"{bucket}/*"))
    client.set_bucket_policy(bucket_name=bucket, policy=text)
    assert client.get_bucket_policy(bucket_name=bucket) == text
    form = minio.datatypes.PostPolicy(bucket, datetime.now(UTC) + timedelta(hours=1))
    form.add_equals_condition("key", "key")
    fields = {**client.presigned_post_policy(form), "key": "key"}
    fields = {name: v.decode() if isinstance(v, bytes) else v for name, v in fields.items()}
    assert raw.post(f"/{bucket}", data=fields, files={"file": b"data"}).status_code == 204
    assert raw.get(f"/{bucket}/key").content == b"data"
    client.delete_bucket_policy(bucket_name=bucket)
    with pytest.raises(minio.S3Error, match="NoSuchBucketPolicy"):
        client.get_bucket_policy(bucket_name=bucket)
