"""Checksums as they appear in requests and in answers."""

from base64 import b64decode
from collections.abc import Mapping

from coordinator.namespace.attributes import Checksum
from coordinator.namespace.checksums import ALGORITHMS, StatedChecksum, as_text
from coordinator.namespace.errors import shown
from coordinator.s3.documents import leaf
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Headers

CHECKSUM = "x-amz-checksum-"
SDK_ALGORITHM = "x-amz-sdk-checksum-algorithm"
_NOT_CHECKSUMS = {CHECKSUM + name for name in ("algorithm", "mode", "type")}


def stated_checksum(headers: Mapping[str, str]) -> StatedChecksum | None:
    names = [name for name in headers if name.startswith(CHECKSUM) and name not in _NOT_CHECKSUMS]
    if len(names) > 1:
        raise S3Error(ErrorCode.InvalidRequest, f"a request may have only one {CHECKSUM} header")
    if not names:
        return None
    return StatedChecksum(known_algorithm(names[0].removeprefix(CHECKSUM)), headers[names[0]])


def stated_md5(headers: Mapping[str, str]) -> bytes:
    """Empty if none is stated."""
    if "content-md5" not in headers:
        return b""
    try:
        digest = b64decode(headers["content-md5"], validate=True)
    except ValueError:
        digest = b""
    if len(digest) != 16:
        raise S3Error(ErrorCode.InvalidDigest, "Content-MD5 is not 16 bytes in base64")
    return digest


def wanted_algorithm(headers: Mapping[str, str]) -> str:
    """The checksum that a new upload or a copy is to get, if any."""
    name = headers.get("x-amz-checksum-algorithm")
    return known_algorithm(name) if name else ""


def named_algorithm(headers: Mapping[str, str]) -> str:
    """The checksum that a body is to get if none comes with it."""
    name = headers.get(SDK_ALGORITHM)
    return known_algorithm(name) if name else wanted_algorithm(headers)


def known_algorithm(name: str) -> str:
    if name.upper() not in ALGORITHMS:
        cause = f"the checksum {shown(name)} is not one of {', '.join(ALGORITHMS)}"
        raise S3Error(ErrorCode.InvalidRequest, cause)
    return name.upper()


def checksum_type(composite: bool) -> str:
    return "COMPOSITE" if composite else "FULL_OBJECT"


def checksum_header(checksum: Checksum | None) -> Headers:
    return [(CHECKSUM + checksum.algorithm.lower(), as_text(checksum))] if checksum else []


def checksum_element(checksum: Checksum | None) -> str:
    return leaf(f"Checksum{checksum.algorithm}", as_text(checksum)) if checksum else ""


def checksum_elements(checksum: Checksum | None) -> str:
    """An object's checksum with its type."""
    if checksum is None:
        return ""
    return checksum_element(checksum) + leaf("ChecksumType", checksum_type(checksum.parts > 0))
