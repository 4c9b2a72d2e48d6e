"""Signature version 2, which boto3, the AWS CLI and s3cmd still put in presigned URLs."""

import hmac
from base64 import b64encode

from coordinator.s3.request import Request

SIGNED_PARAMETERS = frozenset(
    """accelerate acl analytics cors delete inventory legal-hold lifecycle location logging metrics
    notification object-lock ownershipControls partNumber policy policyStatus publicAccessBlock
    replication requestPayment
    response-cache-control response-content-disposition response-content-encoding
    response-content-language response-content-type response-expires restore retention select
    select-type storageClass tagging torrent uploadId uploads versionId versioning versions
    website""".split()  # noqa: SIM905
)
"""Clients leave out some of these, such as `legal-hold` and `retention`, but then a link that was
signed for something else could lift a lock or a block."""


def signed_v2(request: Request, secret: str, date: str, signature: str) -> bool:
    """`date` is a presigned URL's expiry, or else the Date header."""
    headers = request.headers
    lines = [request.method, headers.get("content-md5", ""), headers.get("content-type", ""), date]
    lines += [f"{name}:{headers[name]}" for name in sorted(headers) if name.startswith("x-amz-")]
    parameters = "&".join(
        f"{name}={value}" if value else name
        for name, value in sorted(request.query.items())
        if name in SIGNED_PARAMETERS
    )
    head = "\n".join([*lines, ""]).encode("latin-1")
    tail = f"?{parameters}".encode() if parameters else b""
    return any(signs_v2(head + path.encode() + tail, secret, signature) for path in _paths(request))


def signs_v2(text: bytes, secret: str, signature: str) -> bool:
    expected = hmac.digest(secret.encode(), text, "sha1")
    return hmac.compare_digest(b64encode(expected), signature.encode())


def _paths(request: Request) -> list[str]:
    """Clients sign a bucket with or without a slash after it, whichever they send."""
    if request.bucket and not request.key:
        return [f"/{request.bucket}/", f"/{request.bucket}"]
    return [f"/{request.bucket}{request.path}" if request.hosted else request.path]
