"""S3's error codes, and which of them each of the coordinator's errors becomes."""

from collections.abc import Sequence
from enum import Enum, auto

from coordinator import errors as store
from coordinator.namespace import errors as namespace


class Code(Enum):
    """Named as on the wire. The status is 400 unless `_STATUS` gives another."""

    AccessDenied = auto()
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
    InvalidDigest = auto()
    InvalidPart = auto()
    InvalidPartOrder = auto()
    InvalidRange = auto()
    InvalidRequest = auto()
    InvalidTag = auto()
    InvalidURI = auto()
    KeyTooLongError = auto()
    MalformedTrailerError = auto()
    MalformedXML = auto()
    MaxMessageLengthExceeded = auto()
    MetadataTooLarge = auto()
    MethodNotAllowed = auto()
    MissingContentLength = auto()
    NoSuchBucket = auto()
    NoSuchKey = auto()
    NoSuchTagSet = auto()
    NoSuchUpload = auto()
    NotImplemented = auto()
    OperationAborted = auto()
    PreconditionFailed = auto()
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
    Code.AccessDenied: 403,
    Code.InvalidAccessKeyId: 403,
    Code.RequestTimeTooSkewed: 403,
    Code.SignatureDoesNotMatch: 403,
    Code.NoSuchBucket: 404,
    Code.NoSuchKey: 404,
    Code.NoSuchTagSet: 404,
    Code.NoSuchUpload: 404,
    Code.MethodNotAllowed: 405,
    Code.BucketAlreadyOwnedByYou: 409,
    Code.BucketNotEmpty: 409,
    Code.OperationAborted: 409,
    Code.MissingContentLength: 411,
    Code.PreconditionFailed: 412,
    Code.InvalidRange: 416,
    Code.InternalError: 500,
    Code.NotImplemented: 501,
    Code.ServiceUnavailable: 503,
}

_CODES: dict[type, Code] = {
    namespace.BadDigest: Code.BadDigest,
    namespace.BucketHasOtherCode: Code.BucketAlreadyOwnedByYou,
    namespace.BucketNotEmpty: Code.BucketNotEmpty,
    namespace.InvalidBucketName: Code.InvalidBucketName,
    namespace.InvalidPart: Code.InvalidPart,
    namespace.InvalidPartOrder: Code.InvalidPartOrder,
    namespace.KeyTooLong: Code.KeyTooLongError,
    namespace.NoSuchBucket: Code.NoSuchBucket,
    namespace.NoSuchKey: Code.NoSuchKey,
    namespace.NoSuchUpload: Code.NoSuchUpload,
    namespace.PartTooSmall: Code.EntityTooSmall,
    namespace.PreconditionFailed: Code.PreconditionFailed,
    store.Conflict: Code.OperationAborted,
    store.Invalid: Code.InvalidArgument,
    store.Unavailable: Code.ServiceUnavailable,
}


class S3Error(Exception):
    def __init__(self, code: Code, message: str, headers: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(message)
        self.code, self.headers = code, headers


def as_s3_error(error: Exception) -> S3Error:
    if isinstance(error, S3Error):
        return error
    for kind in type(error).__mro__:
        if code := _CODES.get(kind):
            return S3Error(code, str(error))
    return S3Error(Code.InternalError, "the coordinator failed; its log has the request's id")
