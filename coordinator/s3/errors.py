"""S3's error codes, and which of them each of the coordinator's errors becomes."""

from collections.abc import Sequence
from email.utils import formatdate
from enum import Enum, auto

from coordinator import errors as store
from coordinator.namespace import errors as namespace


class ErrorCode(Enum):
    """Named as on the wire. The status is 400 unless `_STATUS` gives another."""

    AccessControlListNotSupported = auto()
    AccessDenied = auto()
    AccessForbidden = auto()
    AuthorizationHeaderMalformed = auto()
    AuthorizationQueryParametersError = auto()
    BadDigest = auto()
    BucketAlreadyOwnedByYou = auto()
    BucketNotEmpty = auto()
    EntityTooLarge = auto()
    EntityTooSmall = auto()
    IncompleteBody = auto()
    InternalError = auto()
    InvalidAccessKeyId = auto()
    InvalidArgument = auto()
    InvalidBucketName = auto()
    InvalidBucketState = auto()
    InvalidDigest = auto()
    InvalidPart = auto()
    InvalidPartOrder = auto()
    InvalidPolicyDocument = auto()
    InvalidRange = auto()
    InvalidRequest = auto()
    InvalidRetentionPeriod = auto()
    InvalidStorageClass = auto()
    InvalidTag = auto()
    InvalidURI = auto()
    KeyTooLongError = auto()
    MalformedPOSTRequest = auto()
    MalformedPolicy = auto()
    MalformedTrailerError = auto()
    MalformedXML = auto()
    MaxMessageLengthExceeded = auto()
    MaxPostPreDataLengthExceededError = auto()
    MetadataTooLarge = auto()
    MethodNotAllowed = auto()
    MissingContentLength = auto()
    MissingSecurityHeader = auto()
    NoSuchBucket = auto()
    NoSuchBucketPolicy = auto()
    NoSuchCORSConfiguration = auto()
    NoSuchKey = auto()
    NoSuchLifecycleConfiguration = auto()
    NoSuchObjectLockConfiguration = auto()
    NoSuchPublicAccessBlockConfiguration = auto()
    NoSuchTagSet = auto()
    NoSuchUpload = auto()
    NoSuchVersion = auto()
    NotImplemented = auto()
    ObjectLockConfigurationNotFoundError = auto()
    OperationAborted = auto()
    PreconditionFailed = auto()
    QuotaExceeded = auto()
    RequestHeaderSectionTooLarge = auto()
    RequestTimeTooSkewed = auto()
    RequestTimeout = auto()
    ServiceUnavailable = auto()
    SignatureDoesNotMatch = auto()
    XAmzContentSHA256Mismatch = auto()

    @property
    def status(self) -> int:
        return _STATUS.get(self, 400)


_STATUS = {
    ErrorCode.AccessDenied: 403,
    ErrorCode.AccessForbidden: 403,
    ErrorCode.InvalidAccessKeyId: 403,
    ErrorCode.QuotaExceeded: 403,
    ErrorCode.RequestTimeTooSkewed: 403,
    ErrorCode.SignatureDoesNotMatch: 403,
    ErrorCode.NoSuchBucket: 404,
    ErrorCode.NoSuchBucketPolicy: 404,
    ErrorCode.NoSuchCORSConfiguration: 404,
    ErrorCode.NoSuchKey: 404,
    ErrorCode.NoSuchLifecycleConfiguration: 404,
    ErrorCode.NoSuchObjectLockConfiguration: 404,
    ErrorCode.NoSuchPublicAccessBlockConfiguration: 404,
    ErrorCode.NoSuchTagSet: 404,
    ErrorCode.NoSuchUpload: 404,
    ErrorCode.NoSuchVersion: 404,
    ErrorCode.ObjectLockConfigurationNotFoundError: 404,
    ErrorCode.MethodNotAllowed: 405,
    ErrorCode.BucketAlreadyOwnedByYou: 409,
    ErrorCode.BucketNotEmpty: 409,
    ErrorCode.InvalidBucketState: 409,
    ErrorCode.OperationAborted: 409,
    ErrorCode.MissingContentLength: 411,
    ErrorCode.PreconditionFailed: 412,
    ErrorCode.InvalidRange: 416,
    ErrorCode.InternalError: 500,
    ErrorCode.NotImplemented: 501,
    ErrorCode.ServiceUnavailable: 503,
}

_CODES: dict[type, ErrorCode] = {
    namespace.BadDigest: ErrorCode.BadDigest,
    namespace.BucketHasOtherCode: ErrorCode.BucketAlreadyOwnedByYou,
    namespace.BucketNotEmpty: ErrorCode.BucketNotEmpty,
    namespace.InvalidBucketName: ErrorCode.InvalidBucketName,
    namespace.InvalidBucketState: ErrorCode.InvalidBucketState,
    namespace.InvalidPart: ErrorCode.InvalidPart,
    namespace.InvalidPartOrder: ErrorCode.InvalidPartOrder,
    namespace.IsDeleteMarker: ErrorCode.MethodNotAllowed,
    namespace.KeyTooLong: ErrorCode.KeyTooLongError,
    namespace.Locked: ErrorCode.AccessDenied,
    namespace.NoObjectLock: ErrorCode.InvalidRequest,
    namespace.NoSuchBucket: ErrorCode.NoSuchBucket,
    namespace.NoSuchKey: ErrorCode.NoSuchKey,
    namespace.NoSuchUpload: ErrorCode.NoSuchUpload,
    namespace.NoSuchVersion: ErrorCode.NoSuchVersion,
    namespace.PartTooSmall: ErrorCode.EntityTooSmall,
    namespace.PreconditionFailed: ErrorCode.PreconditionFailed,
    namespace.QuotaExceeded: ErrorCode.QuotaExceeded,
    store.Conflict: ErrorCode.OperationAborted,
    store.Invalid: ErrorCode.InvalidArgument,
    store.Unavailable: ErrorCode.ServiceUnavailable,
}


class S3Error(Exception):
    def __init__(
        self, code: ErrorCode, message: str, headers: Sequence[tuple[str, str]] = ()
    ) -> None:
        super().__init__(message)
        self.code, self.headers = code, headers


def unsupported(what: str) -> S3Error:
    return S3Error(ErrorCode.NotImplemented, f"{what} is not supported")


def as_s3_error(error: Exception) -> S3Error:
    if isinstance(error, S3Error):
        return error
    if isinstance(error, store.TooFewNodes):
        reason = ("x-rackstore-reason", "TooFewNodes")
        return S3Error(ErrorCode.ServiceUnavailable, str(error), [reason])
    for kind in type(error).__mro__:
        if code := _CODES.get(kind):
            return S3Error(code, str(error), _marker_headers(error))
    return S3Error(ErrorCode.InternalError, "the coordinator failed; its log has the request's id")


def _marker_headers(error: Exception) -> list[tuple[str, str]]:
    """Whether it is a delete marker that stands where an object was looked for."""
    if not isinstance(error, namespace.Deleted | namespace.IsDeleteMarker):
        return [("x-amz-delete-marker", "false")] if isinstance(error, namespace.NoSuchKey) else []
    headers = [("x-amz-delete-marker", "true"), ("x-amz-version-id", error.version)]
    if isinstance(error, namespace.IsDeleteMarker):
        headers += [("allow", "DELETE"), ("last-modified", formatdate(error.modified, usegmt=True))]
    return headers
