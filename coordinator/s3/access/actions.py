"""S3's actions, by the names that policies give them after `s3:`, and the access each takes."""

# ruff: noqa: PIE796 - what stands after a member is its access, and `__new__` gives it its value
from enum import Enum

from coordinator.namespace.keys import Access

READ, WRITE, ADMIN = "read", "write", "admin"


class Action(Enum):
    """One that needs admin access is never allowed by a policy, though a policy may deny it."""

    needs: Access

    def __new__(cls, needs: Access) -> "Action":
        action = object.__new__(cls)
        action._value_, action.needs = len(cls.__members__), needs
        return action

    ListAllMyBuckets = READ
    CreateBucket = WRITE
    DeleteBucket = WRITE
    ListBucket = READ
    ListBucketVersions = READ
    ListBucketMultipartUploads = READ
    GetBucketLocation = READ
    GetBucketTagging = READ
    PutBucketTagging = WRITE
    GetBucketAcl = READ
    PutBucketAcl = WRITE
    GetBucketOwnershipControls = READ

    GetBucketPolicy = ADMIN
    PutBucketPolicy = ADMIN
    DeleteBucketPolicy = ADMIN
    GetBucketPolicyStatus = READ
    GetBucketPublicAccessBlock = READ
    PutBucketPublicAccessBlock = ADMIN
    GetBucketCORS = READ
    PutBucketCORS = ADMIN
    GetBucketVersioning = READ
    PutBucketVersioning = ADMIN
    GetBucketObjectLockConfiguration = READ
    PutBucketObjectLockConfiguration = ADMIN
    GetLifecycleConfiguration = READ
    PutLifecycleConfiguration = ADMIN

    GetObject = READ
    GetObjectVersion = READ
    GetObjectAttributes = READ
    GetObjectVersionAttributes = READ
    PutObject = WRITE
    DeleteObject = WRITE
    DeleteObjectVersion = WRITE
    ListMultipartUploadParts = READ
    AbortMultipartUpload = WRITE
    GetObjectTagging = READ
    GetObjectVersionTagging = READ
    PutObjectTagging = WRITE
    PutObjectVersionTagging = WRITE
    DeleteObjectTagging = WRITE
    DeleteObjectVersionTagging = WRITE
    GetObjectAcl = READ
    GetObjectVersionAcl = READ
    PutObjectAcl = WRITE
    PutObjectVersionAcl = WRITE

    GetObjectRetention = READ
    PutObjectRetention = ADMIN
    GetObjectLegalHold = READ
    PutObjectLegalHold = ADMIN
    BypassGovernanceRetention = ADMIN

    def on_version(self) -> "Action":
        """What it is when a request names a version, as GetObject is then GetObjectVersion."""
        return Action.__members__.get(self.name.replace("Object", "ObjectVersion"), self)
