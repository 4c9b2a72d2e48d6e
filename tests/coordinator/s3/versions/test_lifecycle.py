"""Lifecycle rules as they are set and shown. tests/store/test_versions.py lets them act."""

from datetime import UTC, datetime

import pytest

from tests.coordinator.s3.access import error_of, refused

MIDNIGHT = datetime(2140, 1, 1, tzinfo=UTC)
TAG = {"Key": "a<", "Value": "é"}
RULES = [
    {"ID": "old & plain", "Prefix": "logs/", "Expiration": {"Date": MIDNIGHT}},
    {"ID": "tagged", "Filter": {"Tag": TAG}, "Expiration": {"Days": 3}},
    {
        "ID": "all of it",
        "Filter": {"And": {"Prefix": "x", "Tags": [TAG], "ObjectSizeGreaterThan": 0}},
        "Transitions": [{"Days": 0, "StorageClass": "RS"}],
        "NoncurrentVersionTransitions": [{"NoncurrentDays": 1, "StorageClass": "replica"}],
        "NoncurrentVersionExpiration": {"NoncurrentDays": 2, "NewerNoncurrentVersions": 3},
    },
    {
        "ID": "tidy",
        "Filter": {},
        "Expiration": {"ExpiredObjectDeleteMarker": True},
        "AbortIncompleteMultipartUpload": {"DaysAfterInitiation": 1},
    },
]
RULES = [{**rule, "Status": "Enabled"} for rule in RULES]
ALL, EXPIRE = "<Filter/>", "<Expiration><Days>2</Days></Expiration>"
TAGGED = "<Filter><Tag><Key>a</Key><Value>b</Value></Tag></Filter>"


def rule(content, status="Enabled"):
    return f"<Rule><Status>{status}</Status>{content}</Rule>"


def expiring(content):
    return rule(f"{ALL}<Expiration>{content}</Expiration>")


def move(days, storage_class):
    return (
        f"<Transition><Days>{days}</Days><StorageClass>{storage_class}</StorageClass></Transition>"
    )


REFUSED = {
    "MalformedXML": [
        "",
        rule(ALL + EXPIRE) * 1001,
        rule(ALL + EXPIRE, "enabled"),
        rule(EXPIRE),
        rule(f"<Prefix/>{ALL}{EXPIRE}"),
        rule(f"<Filter><Prefx>logs/</Prefx></Filter>{EXPIRE}"),
        rule(f"<Filter>logs/</Filter>{EXPIRE}"),
        rule(
            f"<Filter><Prefix>a</Prefix><ObjectSizeLessThan>9</ObjectSizeLessThan></Filter>{EXPIRE}"
        ),
        expiring(""),
        expiring("<Days>1.5</Days>"),
        expiring("<Days>1</Days><Date>2140-01-01T00:00:00Z</Date>"),
        expiring("<Days>1</Days><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker>"),
    ],
    "InvalidArgument": [
        expiring("<Days>0</Days>"),
        expiring("<Date>2140-01-01T12:00:00Z</Date>"),
        rule(f"<ID>same</ID>{ALL}{EXPIRE}") * 2,
        rule(f"<ID>{'a' * 256}</ID>{ALL}{EXPIRE}"),
        rule(ALL + EXPIRE + move(2, "rs")),
        rule(ALL + "".join(move(n, f"code-{n}") for n in range(9))),
    ],
    "InvalidRequest": [
        rule(ALL),
        rule(
            f"{TAGGED}<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>"
        ),
    ],
    "InvalidStorageClass": [rule(ALL + move(1, name)) for name in ("GLACIER", "", "rs:n=99,k=98")],
}


@pytest.fixture
def ruled(s3, bucket):
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": RULES})
    return bucket


def test_rules_come_back_as_they_were_set_also_through_the_client(store, s3, ruled):
    assert s3.get_bucket_lifecycle_configuration(Bucket=ruled)["Rules"] == RULES
    store.client.set_lifecycle(ruled, store.client.lifecycle(ruled))
    assert s3.get_bucket_lifecycle_configuration(Bucket=ruled)["Rules"] == RULES
    s3.delete_bucket_lifecycle(Bucket=ruled)
    with refused(404, "NoSuchLifecycleConfiguration"):
        s3.get_bucket_lifecycle_configuration(Bucket=ruled)


def test_bad_rules_get_s3s_error_and_change_nothing(s3, raw, ruled):
    for code, documents in REFUSED.items():
        for rules in documents:
            body = f"<LifecycleConfiguration>{rules}</LifecycleConfiguration>"
            answer = raw.bearer("PUT", f"/{ruled}?lifecycle", content=body)
            assert answer.content and error_of(answer) == (400, code), rules[:200]
    assert s3.get_bucket_lifecycle_configuration(Bucket=ruled)["Rules"] == RULES


def test_answers_say_when_an_object_expires_and_an_upload_is_aborted(s3, ruled):
    key = {"Bucket": ruled, "Key": "logs/today"}
    due = 'expiry-date="Fri, 01 Jan 2140 00:00:00 GMT", rule-id="old%20%26%20plain"'
    assert s3.put_object(**key)["Expiration"] == s3.head_object(**key)["Expiration"] == due
    assert "Expiration" not in s3.put_object(Bucket=ruled, Key="other")
    begun = s3.create_multipart_upload(**key)
    listed = s3.list_parts(**key, UploadId=begun["UploadId"])
    assert (begun["AbortRuleId"], begun["AbortDate"].hour) == ("tidy", 0)
    assert listed["AbortDate"] == begun["AbortDate"]
