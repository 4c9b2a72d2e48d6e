"""Why the namespace turns a request down."""

from coordinator.errors import Conflict, Invalid, NotFound


class NoSuchBucket(NotFound):
    pass


class NoSuchKey(NotFound):
    pass


class NoSuchUpload(NotFound):
    pass


class BucketNotEmpty(Conflict):
    pass


class BucketHasOtherCode(Conflict):
    pass


class PreconditionFailed(Conflict):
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
