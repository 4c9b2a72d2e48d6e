"""MinIO's Python SDK, which writes its own XML and signatures."""

import io
from datetime import UTC, datetime

import pytest
from minio import Minio, S3Error
from minio.commonconfig import ENABLED, GOVERNANCE, Filter
from minio.deleteobjects import DeleteObject
from minio.lifecycleconfig import (
    Expiration,
    LifecycleConfig,
    NoncurrentVersionExpiration,
    Rule,
    Transition,
)
from minio.objectlockconfig import DAYS, ObjectLockConfig
from minio.retention import Retention
from minio.versioningconfig import SUSPENDED, VersioningConfig


@pytest.fixture
def minio(store):
    keys = {
        name: store.env[f"AWS_{variable}"]
        for name, variable in (("access_key", "ACCESS_KEY_ID"), ("secret_key", "SECRET_ACCESS_KEY"))
    }
    return Minio(f"127.0.0.1:{store.port}", **keys, secure=False, region="us-east-1")


def put(minio, bucket, data, **options):
    return minio.put_object(bucket, "key", io.BytesIO(data), len(data), **options).version_id


def test_versioning(minio, bucket):
    minio.set_bucket_versioning(bucket, VersioningConfig(ENABLED))
    old, new = put(minio, bucket, b"old"), put(minio, bucket, b"new")
    minio.remove_object(bucket, "key")
    listed = list(minio.list_objects(bucket, include_version=True))
    assert [each.version_id for each in listed if not each.is_delete_marker] == [new, old]
    assert minio.get_object(bucket, "key", version_id=old).data == b"old"
    minio.set_bucket_versioning(bucket, VersioningConfig(SUSPENDED))
    assert minio.get_bucket_versioning(bucket).status == SUSPENDED
    doomed = [DeleteObject("key", each.version_id) for each in listed]
    assert list(minio.remove_objects(bucket, doomed)) == []
    minio.remove_bucket(bucket)


def test_lifecycle(minio, bucket):
    rule = Rule(
        status=ENABLED,
        rule_id="logs",
        rule_filter=Filter(prefix="logs/"),
        transition=Transition(days=30, storage_class="rs"),
        expiration=Expiration(days=365),
        noncurrent_version_expiration=NoncurrentVersionExpiration(noncurrent_days=7),
    )
    minio.set_bucket_lifecycle(bucket, LifecycleConfig([rule]))
    assert minio.get_bucket_lifecycle(bucket).rules == [rule]
    minio.delete_bucket_lifecycle(bucket)
    assert minio.get_bucket_lifecycle(bucket) is None


def test_object_lock(minio):
    minio.make_bucket(bucket := "minio-locked", object_lock=True)
    minio.set_object_lock_config(bucket, default := ObjectLockConfig(GOVERNANCE, 1, DAYS))
    assert minio.get_object_lock_config(bucket) == default
    minio.delete_object_lock_config(bucket)
    first, longer = (Retention(GOVERNANCE, datetime(y, 1, 1, tzinfo=UTC)) for y in (2140, 2141))
    version = put(minio, bucket, b"kept", retention=first, legal_hold=True)
    minio.set_object_retention(bucket, "key", longer)
    assert minio.get_object_retention(bucket, "key") == longer
    assert minio.is_object_legal_hold_enabled(bucket, "key")
    minio.disable_object_legal_hold(bucket, "key")
    with pytest.raises(S3Error, match="AccessDenied"):
        minio.remove_object(bucket, "key", version_id=version)
    doomed = [DeleteObject("key", version)]
    assert list(minio.remove_objects(bucket, doomed, bypass_governance_mode=True)) == []
    minio.remove_bucket(bucket)
