"""The operations that are served, by the names of Amazon's API model, and what each honours.

What a row names wins over the lists in `unsupported`, so a new feature is new rows and words here.
"""

from coordinator.namespace.checksums import ALGORITHMS
from coordinator.s3.documents import Shape
from coordinator.s3.forms.upload import post_object
from coordinator.s3.headers import CONDITIONS, CONTENT_HEADERS
from coordinator.s3.model import versions
from coordinator.s3.model.operation import Operation
from coordinator.s3.model.shared import BODY, CHECKSUMS, FRAMING
from coordinator.s3.operations import (
    attributes,
    buckets,
    copies,
    listing,
    multipart,
    reads,
    tagging,
    writes,
)
from coordinator.s3.operations.access import acls, cors, policies
from coordinator.s3.operations.versions.locks import BYPASS, LOCK_HEADERS
from coordinator.s3.request import Request

_DESCRIPTION = " ".join([*CONTENT_HEADERS, *LOCK_HEADERS, "x-amz-meta-* x-amz-tagging"])
_CONDITIONS = " ".join(CONDITIONS)
_SOURCE = " ".join(["x-amz-copy-source", *(f"x-amz-copy-source-{c}" for c in CONDITIONS)])
_READ = f"{_CONDITIONS} if-range range x-amz-checksum-mode"
_READ_QUERY = " ".join(["versionId partNumber", *(f"response-{h}" for h in CONTENT_HEADERS)])
_LISTING = "prefix delimiter encoding-type"

_NEW_BUCKET = Shape(
    "CreateBucketConfiguration",
    Shape("Tags", tagging.TAG),
    no_effect="LocationConstraint",
    refused="Location Bucket",
)
_DELETION = Shape(
    "Object", "Key", "VersionId", "ETag", refused="Size LastModifiedTime", repeats=True
)
_PART = Shape(
    "Part",
    "PartNumber",
    "ETag",
    *(f"Checksum{algorithm}" for algorithm in ALGORITHMS),
    no_effect="Size LastModified",  # from clients that send back what ListParts gave them
    repeats=True,
)
_ACL_HEADERS = f"{BODY} x-amz-acl x-amz-grant-*"
_GRANTEE = Shape("Grantee", "ID", "DisplayName", "EmailAddress", "URI", no_effect="xsi:type Type")
_ACL = Shape(
    "AccessControlPolicy",
    Shape("Owner", "ID", "DisplayName"),
    Shape("AccessControlList", Shape("Grant", _GRANTEE, "Permission", repeats=True)),
)
_CORS_LISTS = ("AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader")
_CORS_RULE = Shape(
    "CORSRule",
    "ID",
    "MaxAgeSeconds",
    *(Shape(tag, repeats=True) for tag in _CORS_LISTS),
    repeats=True,
)
_PUBLIC_BLOCK = Shape(
    "PublicAccessBlockConfiguration",
    "BlockPublicAcls",
    "IgnorePublicAcls",
    "BlockPublicPolicy",
    "RestrictPublicBuckets",
)


def _is_copy(request: Request) -> bool:
    return "x-amz-copy-source" in request.headers


def _is_version_2(request: Request) -> bool:
    return request.query.get("list-type") == "2"


OPERATIONS = (
    Operation(
        "ListBuckets",
        "GET /",
        buckets.list_buckets,
        query="prefix max-buckets continuation-token bucket-region",
    ),
    Operation(
        "CreateBucket",
        "PUT /bucket",
        buckets.create_bucket,
        headers=f"{BODY} {buckets.WITH_LOCK} x-rackstore-code x-rackstore-allow-unsafe",
        document=_NEW_BUCKET,
    ),
    Operation("GetBucketPolicy", "GET /bucket?policy", policies.get_policy),
    Operation("PutBucketPolicy", "PUT /bucket?policy", policies.put_policy, headers=BODY),
    Operation("DeleteBucketPolicy", "DELETE /bucket?policy", policies.delete_policy),
    Operation("GetBucketPolicyStatus", "GET /bucket?policyStatus", policies.get_status),
    Operation("GetPublicAccessBlock", "GET /bucket?publicAccessBlock", policies.get_block),
    Operation(
        "PutPublicAccessBlock",
        "PUT /bucket?publicAccessBlock",
        policies.put_block,
        headers=BODY,
        document=_PUBLIC_BLOCK,
    ),
    Operation("DeletePublicAccessBlock", "DELETE /bucket?publicAccessBlock", policies.delete_block),
    Operation("GetBucketCors", "GET /bucket?cors", cors.get_cors),
    Operation(
        "PutBucketCors",
        "PUT /bucket?cors",
        cors.put_cors,
        headers=BODY,
        document=Shape("CORSConfiguration", _CORS_RULE),
    ),
    Operation("DeleteBucketCors", "DELETE /bucket?cors", cors.delete_cors),
    Operation("GetBucketOwnershipControls", "GET /bucket?ownershipControls", acls.get_ownership),
    Operation("GetBucketAcl", "GET /bucket?acl", acls.get_acl),
    Operation("PutBucketAcl", "PUT /bucket?acl", acls.put_acl, headers=_ACL_HEADERS, document=_ACL),
    Operation("GetObjectAcl", "GET /bucket/key?acl", acls.get_acl, query="versionId"),
    Operation(
        "PutObjectAcl",
        "PUT /bucket/key?acl",
        acls.put_acl,
        query="versionId",
        headers=_ACL_HEADERS,
        document=_ACL,
    ),
    Operation("HeadBucket", "HEAD /bucket", buckets.head_bucket),
    Operation("DeleteBucket", "DELETE /bucket", buckets.delete_bucket),
    Operation("GetBucketLocation", "GET /bucket?location", buckets.get_location),
    Operation("GetBucketTagging", "GET /bucket?tagging", tagging.get_bucket_tags),
    Operation(
        "PutBucketTagging",
        "PUT /bucket?tagging",
        tagging.put_bucket_tags,
        headers=BODY,
        document=tagging.TAGGING,
    ),
    Operation("DeleteBucketTagging", "DELETE /bucket?tagging", tagging.delete_bucket_tags),
    Operation(
        "ListObjects",
        "GET /bucket",
        listing.list_objects,
        query=f"{_LISTING} list-type max-keys marker",
    ),
    Operation(
        "ListObjectsV2",
        "GET /bucket",
        listing.list_objects_v2,
        query=f"{_LISTING} list-type max-keys start-after continuation-token fetch-owner",
        when=_is_version_2,
    ),
    Operation(
        "ListObjectVersions",
        "GET /bucket?versions",
        listing.list_versions,
        query=f"{_LISTING} max-keys key-marker version-id-marker",
    ),
    Operation(
        "ListMultipartUploads",
        "GET /bucket?uploads",
        listing.list_uploads,
        query=f"{_LISTING} max-uploads key-marker upload-id-marker",
    ),
    Operation(
        "DeleteObjects",
        "POST /bucket?delete",
        writes.delete_objects,
        headers=f"{BODY} {BYPASS}",
        document=Shape("Delete", _DELETION, "Quiet"),
    ),
    Operation(
        "GetObject",
        "GET /bucket/key",
        reads.get_object,
        query=_READ_QUERY,
        headers=f"{_READ} x-rackstore-near x-rackstore-read-from",
    ),
    Operation(
        "HeadObject", "HEAD /bucket/key", reads.head_object, query=_READ_QUERY, headers=_READ
    ),
    Operation(
        "GetObjectAttributes",
        "GET /bucket/key?attributes",
        attributes.get_attributes,
        query="versionId",
        headers="x-amz-object-attributes x-amz-max-parts x-amz-part-number-marker"
        " if-match if-unmodified-since",
    ),
    Operation(
        "PutObject",
        "PUT /bucket/key",
        writes.put_object,
        headers=f"{BODY} {_DESCRIPTION} {_CONDITIONS}",
    ),
    Operation(
        "CopyObject",
        "PUT /bucket/key",
        copies.copy_object,
        headers=f"{_SOURCE} {_DESCRIPTION} {_CONDITIONS} x-amz-checksum-algorithm"
        " x-amz-metadata-directive x-amz-tagging-directive",
        when=_is_copy,
    ),
    Operation(
        "DeleteObject",
        "DELETE /bucket/key",
        writes.delete_object,
        query="versionId",
        headers=f"{_CONDITIONS} {BYPASS}",
    ),
    Operation(
        "GetObjectTagging", "GET /bucket/key?tagging", tagging.get_object_tags, query="versionId"
    ),
    Operation(
        "PutObjectTagging",
        "PUT /bucket/key?tagging",
        tagging.put_object_tags,
        query="versionId",
        headers=f"{BODY} {_CONDITIONS}",
        document=tagging.TAGGING,
    ),
    Operation(
        "DeleteObjectTagging",
        "DELETE /bucket/key?tagging",
        tagging.delete_object_tags,
        query="versionId",
        headers=_CONDITIONS,
    ),
    Operation(
        "CreateMultipartUpload",
        "POST /bucket/key?uploads",
        multipart.create_upload,
        headers=f"{_DESCRIPTION} {_CONDITIONS} x-amz-checksum-algorithm x-amz-checksum-type",
    ),
    Operation(
        "UploadPart",
        "PUT /bucket/key?uploadId",
        multipart.upload_part,
        query="partNumber",
        headers=BODY,
    ),
    Operation(
        "UploadPartCopy",
        "PUT /bucket/key?uploadId",
        copies.copy_part,
        query="partNumber",
        headers=f"{_SOURCE} x-amz-copy-source-range",
        when=_is_copy,
    ),
    Operation(
        "ListParts",
        "GET /bucket/key?uploadId",
        multipart.list_parts,
        query="max-parts part-number-marker",
    ),
    Operation(
        "CompleteMultipartUpload",
        "POST /bucket/key?uploadId",
        multipart.complete,
        headers=f"{FRAMING} {CHECKSUMS} {_CONDITIONS} x-amz-checksum-type x-amz-mp-object-size",
        document=Shape("CompleteMultipartUpload", _PART),
    ),
    Operation("AbortMultipartUpload", "DELETE /bucket/key?uploadId", multipart.abort),
    *versions.OPERATIONS,
)

POST_OBJECT = Operation(
    "PostObject",
    "POST /bucket",
    post_object,
    headers=" ".join(next(row for row in OPERATIONS if row.name == "PutObject").headers.words),
)
"""Amazon's model has no such operation. A form's fields are screened as the headers of a PUT."""
