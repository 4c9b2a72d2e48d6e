"""Object lock, against each request that could remove a version or loosen its lock."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.coordinator.s3.access import boto, error_of, read, refused

LATER = datetime(2140, 1, 1, tzinfo=UTC)
SOONER = LATER - timedelta(days=1)
BYPASS = {"BypassGovernanceRetention": True}
DENIED = 403, "AccessDenied"


def locked(s3, bucket, **lock):
    written = s3.put_object(Bucket=bucket, Key="key", Body=b"kept", **lock)
    return {"Bucket": bucket, "Key": "key", "VersionId": written["VersionId"]}


def retained(s3, bucket, mode):
    return locked(s3, bucket, ObjectLockMode=mode, ObjectLockRetainUntilDate=LATER)


@pytest.mark.parametrize("mode", ["GOVERNANCE", "COMPLIANCE", "held"])
def test_no_request_removes_a_locked_version(store, s3, lockable, mode):
    if mode == "held":
        version = locked(s3, lockable, ObjectLockLegalHoldStatus="ON")
    else:
        version = retained(s3, lockable, mode)
    writer = boto(store, store.client.create_key([lockable], "write"))
    attempts = [(s3, {}), (writer, BYPASS)] + [(s3, BYPASS)] * (mode != "GOVERNANCE")
    batch = {"Objects": [{"Key": "key", "VersionId": version["VersionId"]}, {"Key": "key"}]}
    for caller, bypass in attempts:
        with refused(*DENIED):
            caller.delete_object(**version, **bypass)
        answer = caller.delete_objects(Bucket=lockable, Delete=batch, **bypass)
        assert ([e["Code"] for e in answer["Errors"]], len(answer["Deleted"])) == (
            ["AccessDenied"],
            1,
        )
    with refused(409, "InvalidBucketState"):
        s3.put_bucket_versioning(Bucket=lockable, VersioningConfiguration={"Status": "Suspended"})
    with refused(409, "BucketNotEmpty"):
        s3.delete_bucket(Bucket=lockable)
    s3.create_bucket(Bucket=lockable)
    s3.put_object(Bucket=lockable, Key="key", Body=b"newer")
    s3.delete_object_tagging(**version)
    with refused(*DENIED):
        s3.delete_object(**version)
    assert read(s3, lockable, "key", VersionId=version["VersionId"]) == b"kept"


@pytest.mark.parametrize(
    ("mode", "other"), [("GOVERNANCE", "COMPLIANCE"), ("COMPLIANCE", "GOVERNANCE")]
)
def test_a_retention_grows_freely_and_loosens_only_by_a_bypass_of_governance(
    s3, lockable, mode, other
):
    version = retained(s3, lockable, mode)
    longer = {"Mode": mode, "RetainUntilDate": LATER + timedelta(milliseconds=250)}
    s3.put_object_retention(**version, Retention=longer)
    for looser in ({**longer, "RetainUntilDate": SOONER}, {**longer, "Mode": other}, {}):
        with refused(*DENIED):
            s3.put_object_retention(
                **version, Retention=looser, **BYPASS if mode == "COMPLIANCE" else {}
            )
    assert s3.get_object_retention(**version)["Retention"] == longer
    if mode == "GOVERNANCE":
        s3.put_object_retention(**version, Retention={}, **BYPASS)
        with refused(404, "NoSuchObjectLockConfiguration"):
            s3.get_object_retention(**version)
        s3.delete_object(**version)


def test_every_new_version_gets_the_default_retention_and_a_copy_not_its_sources(
    store, s3, lockable
):
    source = retained(s3, lockable, "COMPLIANCE")
    store.client.set_object_lock(lockable, "governance", days=2)
    s3.put_object(Bucket=lockable, Key="put")
    s3.copy_object(Bucket=lockable, Key="copy", CopySource=source)
    parted = {"Bucket": lockable, "Key": "parts"}
    parted["UploadId"] = s3.create_multipart_upload(**parted, ObjectLockLegalHoldStatus="ON")[
        "UploadId"
    ]
    part = {"PartNumber": 1, "ETag": s3.upload_part(**parted, PartNumber=1, Body=b"1")["ETag"]}
    s3.complete_multipart_upload(**parted, MultipartUpload={"Parts": [part]})
    for key in ("put", "copy", "parts"):
        info = store.client.stat(lockable, key)
        assert (info.lock_mode, info.legal_hold) == ("GOVERNANCE", key == "parts")
        assert (info.retain_until - info.modified).days == 2
    assert s3.head_object(**source)["ObjectLockRetainUntilDate"] == LATER


@pytest.mark.parametrize(
    "headers",
    [
        {"mode": "COMPLIANCE"},
        {"mode": "compliance", "retain-until-date": "2140-01-01T00:00:00Z"},
        {"mode": "COMPLIANCE", "retain-until-date": "2001-01-01T00:00:00Z"},
        {"mode": "COMPLIANCE", "retain-until-date": "9999-12-31T23:59:59-12:00"},
        {"mode": "COMPLIANCE", "retain-until-date": "soon"},
        {"legal-hold": "yes"},
    ],
)
def test_a_write_with_a_bad_lock_stores_nothing(store, raw, lockable, headers):
    headers = {f"x-amz-object-lock-{name}": value for name, value in headers.items()}
    for method, query in (("PUT", ""), ("POST", "?uploads")):
        answer = raw.bearer(method, f"/{lockable}/key{query}", headers)
        assert error_of(answer) == (400, "InvalidArgument")
    assert list(store.client.versions(lockable)) == []


def test_a_bucket_without_object_lock_takes_no_lock(s3, versioned):
    with refused(400, "InvalidRequest"):
        retained(s3, versioned, "GOVERNANCE")
    with refused(409, "BucketAlreadyOwnedByYou"):
        s3.create_bucket(Bucket=versioned, ObjectLockEnabledForBucket=True)


def test_a_link_to_upload_cannot_be_turned_on_a_lock(store, s3, raw, lockable):
    version = locked(s3, lockable, ObjectLockLegalHoldStatus="ON")
    for signature in ("s3", "s3v4"):
        signer = boto(store, signature_version=signature)
        url = signer.generate_presigned_url("put_object", {"Bucket": lockable, "Key": "key"})
        for name, body in (
            ("legal-hold", "<LegalHold><Status>OFF</Status></LegalHold>"),
            ("retention", "<Retention/>"),
        ):
            assert raw.put(f"{url}&{name}", content=body).status_code == 403
    assert s3.get_object_legal_hold(**version)["LegalHold"] == {"Status": "ON"}
