"""Byte ranges, of a download and of a part's copy. Each is a Python `range`."""

import re

from coordinator.namespace.errors import shown
from coordinator.s3.errors import ErrorCode, S3Error

_RANGE = re.compile(r"bytes *= *([0-9]{0,30}) *- *([0-9]{0,30})", re.IGNORECASE | re.ASCII)


def requested_range(header: str, size: int) -> range | None:
    """None for the whole object: S3 ignores a header that is malformed or has several ranges."""
    match = _RANGE.fullmatch(header)
    if not match or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        start, stop = max(0, size - int(last)), size
    elif last and int(last) < int(first):
        return None
    else:
        start, stop = int(first), min(size, int(last) + 1) if last else size
    if start >= stop:
        raise _outside(header, size)
    return range(start, stop)


def copied_range(header: str | None, size: int) -> range:
    """Both ends have to be given, and to lie in the source."""
    if header is None:
        return range(size)
    match = _RANGE.fullmatch(header)
    if not match or not all(match.groups()) or int(match[1]) > int(match[2]):
        cause = f"x-amz-copy-source-range must be bytes=FIRST-LAST, not {shown(header)}"
        raise S3Error(ErrorCode.InvalidArgument, cause)
    if int(match[2]) >= size:
        raise _outside(header, size)
    return range(int(match[1]), int(match[2]) + 1)


def _outside(header: str, size: int) -> S3Error:
    cause = f"the range {shown(header)} is not within the object's {size} bytes"
    return S3Error(ErrorCode.InvalidRange, cause, [("content-range", f"bytes */{size}")])
