"""The rows of `supported` for versioning, object lock and lifecycle."""

from coordinator.s3.documents import Shape
from coordinator.s3.model.operation import Operation
from coordinator.s3.model.shared import BODY
from coordinator.s3.operations.tagging import TAG
from coordinator.s3.operations.versions import configuration, lifecycle, locks

_DEFAULT_RETENTION = Shape("DefaultRetention", "Mode", "Days", "Years", refused="DefaultEventHold")
_SIZES = "ObjectSizeGreaterThan", "ObjectSizeLessThan"
_NONCURRENT = "NoncurrentDays", "NewerNoncurrentVersions"
_RULE = Shape(
    "Rule",
    "ID",
    "Status",
    "Prefix",
    Shape(
        "Filter",
        "Prefix",
        Shape("Tag", "Key", "Value"),
        *_SIZES,
        Shape("And", "Prefix", TAG, *_SIZES),
    ),
    Shape("Expiration", "Days", "Date", "ExpiredObjectDeleteMarker"),
    Shape("Transition", "Days", "Date", "StorageClass", repeats=True),
    Shape("NoncurrentVersionExpiration", *_NONCURRENT),
    Shape("NoncurrentVersionTransition", *_NONCURRENT, "StorageClass", repeats=True),
    Shape("AbortIncompleteMultipartUpload", "DaysAfterInitiation"),
    repeats=True,
)

OPERATIONS = (
    Operation("GetBucketVersioning", "GET /bucket?versioning", configuration.get_versioning),
    Operation(
        "PutBucketVersioning",
        "PUT /bucket?versioning",
        configuration.put_versioning,
        headers=BODY,
        # Amazon's documents spell it both ways, and so do clients.
        document=Shape("VersioningConfiguration", "Status", "MfaDelete", "MFADelete"),
    ),
    Operation(
        "GetObjectLockConfiguration", "GET /bucket?object-lock", configuration.get_object_lock
    ),
    Operation(
        "PutObjectLockConfiguration",
        "PUT /bucket?object-lock",
        configuration.put_object_lock,
        headers=BODY,
        document=Shape(
            "ObjectLockConfiguration", "ObjectLockEnabled", Shape("Rule", _DEFAULT_RETENTION)
        ),
    ),
    Operation(
        "GetObjectRetention", "GET /bucket/key?retention", locks.get_retention, query="versionId"
    ),
    Operation(
        "PutObjectRetention",
        "PUT /bucket/key?retention",
        locks.put_retention,
        query="versionId",
        headers=f"{BODY} {locks.BYPASS}",
        document=Shape(
            "Retention", "Mode", "RetainUntilDate", refused="EventHold EventHoldDuration"
        ),
    ),
    Operation(
        "GetObjectLegalHold", "GET /bucket/key?legal-hold", locks.get_legal_hold, query="versionId"
    ),
    Operation(
        "PutObjectLegalHold",
        "PUT /bucket/key?legal-hold",
        locks.put_legal_hold,
        query="versionId",
        headers=BODY,
        document=Shape("LegalHold", "Status"),
    ),
    Operation("GetBucketLifecycleConfiguration", "GET /bucket?lifecycle", lifecycle.get_lifecycle),
    Operation(
        "PutBucketLifecycleConfiguration",
        "PUT /bucket?lifecycle",
        lifecycle.put_lifecycle,
        headers=f"{BODY} x-rackstore-allow-unsafe",
        document=Shape("LifecycleConfiguration", _RULE),
    ),
    Operation("DeleteBucketLifecycle", "DELETE /bucket?lifecycle", lifecycle.delete_lifecycle),
)
