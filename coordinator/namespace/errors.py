"""Why the namespace turns a request down."""

from coordinator.errors import Conflict, Invalid, NotFound


class NoSuchBucket(NotFound):
    pass


class NoSuchKey(NotFound):
    pass


class Deleted(NoSuchKey):
    """The key's latest version is a delete marker."""

    def __init__(self, message: str, version: str) -> None:
        super().__init__(message)
        self.version = version


class IsDeleteMarker(NotFound):
    """The version that was named is one."""

    def __init__(self, message: str, version: str, modified: float) -> None:
        super().__init__(message)
        self.version, self.modified = version, modified


class NoSuchVersion(NotFound):
    pass


class NoSuchUpload(NotFound):
    pass


class BucketNotEmpty(Conflict):
    pass


class BucketHasOtherCode(Conflict):
    pass


class PreconditionFailed(Conflict):
    pass


class InvalidBucketState(Conflict):
    pass


class Locked(Conflict):
    pass


class QuotaExceeded(Conflict):
    pass


class NoObjectLock(Invalid):
    pass


class InvalidBucketName(Invalid):
    pass


class KeyTooLong(Invalid):
    pass


class InvalidPart(Invalid):
    pass


class InvalidPartOrder(Invalid):
    pass


class PartTooSmall(Invalid):
    pass


class BadDigest(Invalid):
    pass


def shown(text: str | bytes) -> str:
    """A client's text for a message: quoted, short, and on one line."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    return repr(text if len(text) <= 120 else text[:120] + "…")
