"""Headers that travel in the query, where SDKs put them when they presign a URL.

They become the request's headers before its signature is checked, since a signature may name
them as headers although whoever uses the URL sends none.
"""

import re
from collections.abc import Collection

from coordinator.namespace.attributes import Checksum
from coordinator.namespace.checksums import ALGORITHMS, as_text, new_hasher
from coordinator.namespace.errors import shown
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.headers import CONDITIONS, CONTENT_HEADERS, header_value
from coordinator.s3.integrity import CHECKSUM, SDK_ALGORITHM
from coordinator.s3.request import Request
from coordinator.s3.signatures.sigv4 import UNSIGNED

V2_PARAMETERS = ("AWSAccessKeyId", "Expires", "Signature")
V4_PARAMETERS = tuple(
    f"X-Amz-{name}"
    for name in ("Algorithm", "Credential", "Date", "Expires", "SignedHeaders", "Signature")
)
PAYLOAD_HASH = "x-amz-content-sha256"

_OF_HTTP = frozenset([*CONTENT_HEADERS, *CONDITIONS, "content-md5", "range"]) - {"expires"}
_OVERRULED_BY = {
    "range": "if-range",
    "if-unmodified-since": "if-match",
    "if-modified-since": "if-none-match",
}
"""HTTP has the first header ignored where the second says so (RFC 9110, section 13.2.2)."""
HEADER_NAME = re.compile(r"[a-z0-9!#$%&'*+.^_`|~-]+")


def names_a_header(parameter: str) -> bool:
    name = parameter.lower()
    return name in _OF_HTTP or (name.startswith("x-amz-") and parameter not in V4_PARAMETERS)


def adopt_query_headers(request: Request, signed: Collection[str]) -> dict[str, str]:
    """Add them to the headers, of which `signed` are vouched for. Returns those of the query.

    The query wins over an unsigned header of HTTP's own, which clients add unasked. Any other
    header has to agree with it.
    """
    adopted = _query_headers(request)
    for name, value in adopted.items():
        sent = request.headers.get(name, value)
        if name == PAYLOAD_HASH and value == UNSIGNED:
            value = sent  # the URL leaves the body open, so its sender may say what it is
        elif sent != value and name in signed:
            cause = f"{name} has one value in the query and another as a header"
            raise S3Error(ErrorCode.InvalidRequest, cause)
        elif sent != value and name not in _OF_HTTP and name != PAYLOAD_HASH:
            raise S3Error(ErrorCode.AccessDenied, f"the header {name} is not what was signed")
        request.headers[name] = value
    return adopted


def require_none_overruled(request: Request, signed: Collection[str]) -> None:
    for name, rival in _OVERRULED_BY.items():
        if name in signed and rival in request.headers and rival not in signed:
            cause = f"the header {rival} is not signed, and would overrule {name}, which is"
            raise S3Error(ErrorCode.AccessDenied, cause)


def drop_placeholder_checksum(request: Request, adopted: dict[str, str]) -> None:
    """SDKs that presign a write with no body at hand put the checksum of no bytes in its URL.

    They use CRC32, or else name the algorithm that they computed. Any other checksum is meant.
    """
    for algorithm in {"CRC32", adopted.get(SDK_ALGORITHM, "").upper()}.intersection(ALGORITHMS):
        name = CHECKSUM + algorithm.lower()
        if name in adopted:
            of_nothing = as_text(Checksum(algorithm, new_hasher(algorithm).digest()))
            if adopted[name] == of_nothing:
                del request.headers[name]


def _query_headers(request: Request) -> dict[str, str]:
    """Repeated values are joined in the order in which they are signed, not that of the URL."""
    values: dict[str, set[str]] = {}
    for parameter, value in request.pairs:
        if names_a_header(parameter):
            name = parameter.lower()
            if not (parameter.isascii() and HEADER_NAME.fullmatch(name)):
                raise S3Error(ErrorCode.InvalidArgument, f"{shown(parameter)} cannot name a header")
            values.setdefault(name, set()).add(header_value(value, name))
    return {name: ",".join(sorted(found)) for name, found in values.items()}
