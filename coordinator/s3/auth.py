"""Who sent a request: the holder of the token, of the store's key, or of a limited key."""

import re
import time
from datetime import datetime
from urllib.parse import quote

from coordinator.namespace.errors import shown
from coordinator.namespace.keys import ALL_RIGHTS, Rights, find_key, rights_of, secret_of
from coordinator.s3.backend import Backend
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.headers import header_value, parse_date
from coordinator.s3.request import Request, decoded, no_credentials, query_pairs
from coordinator.s3.signatures.sigv2 import signed_v2
from coordinator.s3.signatures.sigv4 import (
    ALGORITHM,
    UNSIGNED,
    Signer,
    canonical_headers,
    canonical_query,
)
from services.http.server import bears

MAX_SKEW_SECONDS = 15 * 60
MAX_EXPIRES_SECONDS = 7 * 86400

V2_PARAMETERS = ("AWSAccessKeyId", "Expires", "Signature")
V4_PARAMETERS = tuple(
    f"X-Amz-{name}"
    for name in ("Algorithm", "Credential", "Date", "Expires", "SignedHeaders", "Signature")
)

_CREDENTIAL = re.compile(r"([^/]{1,128})/(\d{8}/[^/]{0,64}/s3/aws4_request)", re.ASCII)
_TIMESTAMP = re.compile(r"\d{8}T\d{6}Z", re.ASCII)
_SECONDS = re.compile(r"-?\d{1,18}", re.ASCII)
_HEADER_NAME = re.compile(r"[a-z0-9!#$%&'*+.^_`|~-]+")


async def authenticate(backend: Backend, request: Request) -> Rights:
    """Also adds to the request's headers those that a presigned URL carries in its query."""
    authorization = request.headers.get("authorization")
    if authorization is None:
        if request.method == "OPTIONS":  # a browser's question about a URL, which nobody signs
            raise S3Error(
                ErrorCode.InvalidRequest, "cross-origin requests (CORS) are not supported"
            )
        if "X-Amz-Signature" in request.query:
            return await _presigned_v4(backend, request)
        if "Signature" in request.query:
            return await _presigned_v2(backend, request)
        raise no_credentials()
    scheme, _, rest = authorization.partition(" ")
    if scheme == ALGORITHM:
        return await _header_v4(backend, request, rest)
    if scheme == "AWS":
        return await _header_v2(backend, request, rest)
    if bears(authorization.encode("latin-1"), backend.settings.secrets.token):
        return ALL_RIGHTS
    raise _denied("the Authorization header has neither this store's token nor an AWS signature")


async def _header_v4(backend: Backend, request: Request, text: str) -> Rights:
    fields = dict(field.strip().partition("=")[::2] for field in text.split(","))
    if fields.keys() != {"Credential", "SignedHeaders", "Signature"}:
        cause = "the Authorization header needs Credential, SignedHeaders and Signature"
        raise S3Error(ErrorCode.AuthorizationHeaderMalformed, cause)
    timestamp = request.headers.get("x-amz-date") or request.headers.get("date", "")
    if (sent := parse_date(timestamp)) is not None:
        timestamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(sent))
    _require_recent(_seconds_of(timestamp), backend.clock.time())
    payload = request.headers.get("x-amz-content-sha256")
    if payload is None:
        raise S3Error(ErrorCode.InvalidRequest, "a signed request needs x-amz-content-sha256")
    credential, signed, signature = (
        fields[name] for name in ("Credential", "SignedHeaders", "Signature")
    )
    return await _verify_v4(backend, request, credential, timestamp, signed, signature, payload)


async def _presigned_v4(backend: Backend, request: Request) -> Rights:
    algorithm, credential, timestamp, expires, signed, signature = [
        request.query.get(name, "") for name in V4_PARAMETERS
    ]
    if algorithm != ALGORITHM or not _SECONDS.fullmatch(expires):
        cause = f"a presigned URL needs {', '.join(V4_PARAMETERS)}, and {ALGORITHM}"
        raise S3Error(ErrorCode.AuthorizationQueryParametersError, cause)
    if int(expires) > MAX_EXPIRES_SECONDS:
        raise _denied(f"a presigned URL may last {MAX_EXPIRES_SECONDS} seconds at most")
    signed_at = _seconds_of(timestamp)
    if signed_at > backend.clock.time() + MAX_SKEW_SECONDS:
        raise _denied("the URL is not valid yet")
    _require_unexpired(signed_at + int(expires), backend.clock.time())
    payload = request.query.get("X-Amz-Content-Sha256", UNSIGNED)
    if "x-amz-content-sha256" in signed:
        payload = request.headers.get("x-amz-content-sha256", payload)
    rights = await _verify_v4(backend, request, credential, timestamp, signed, signature, payload)
    if len(request.query) > len(V4_PARAMETERS):
        _adopt_query_headers(request)
    return rights


async def _verify_v4(
    backend: Backend,
    request: Request,
    credential: str,
    timestamp: str,
    signed_headers: str,
    signature: str,
    payload: str,
) -> Rights:
    parts = _CREDENTIAL.fullmatch(credential)
    if not parts or not parts[2].startswith(timestamp[:8]):
        cause = "the credential is not KEY/DATE/REGION/s3/aws4_request with the request's date"
        raise S3Error(ErrorCode.AuthorizationHeaderMalformed, cause)
    signed = signed_headers.split(";")
    covered = {*signed, "x-amz-content-sha256"}
    if len(covered) < len(signed) or not (signed_headers + payload).isascii():
        raise S3Error(
            ErrorCode.AuthorizationHeaderMalformed, "the signed headers are not distinct names"
        )
    for name in request.headers:
        if name not in covered and (name == "host" or name.startswith("x-amz-")):
            raise _denied(f"the header {name} is not signed")
    secret, rights = await _credentials(backend, parts[1])
    signer = Signer(secret, timestamp, parts[2])
    pairs = list(request.query.items())
    if request.query_string.count("&") >= len(pairs):  # a name may be repeated
        pairs = query_pairs(request.query_string)
    rest = f"{canonical_query(pairs)}\n{canonical_headers(request.headers, signed)}\n{payload}"

    def signs(path: str) -> bool:
        return signer.signed_request(f"{request.method}\n{path}\n{rest}", signature)

    # Most clients sign the path as they send it; some encode more of it for the signature.
    if not (signs(request.path) or signs(quote(decoded(request.path)))):
        raise _mismatch()
    request.signer = signer
    return rights


async def _header_v2(backend: Backend, request: Request, text: str) -> Rights:
    key_id, colon, signature = text.partition(":")
    if not colon:
        raise S3Error(
            ErrorCode.InvalidArgument, "the Authorization header is not AWS KEY:SIGNATURE"
        )
    date = "" if "x-amz-date" in request.headers else request.headers.get("date", "")
    sent = parse_date(date or request.headers.get("x-amz-date", ""))
    if sent is None:
        raise _denied("a signed request needs a valid Date or x-amz-date")
    _require_recent(sent, backend.clock.time())
    return await _verify_v2(backend, request, key_id, date, signature)


async def _presigned_v2(backend: Backend, request: Request) -> Rights:
    key_id, expires, signature = (request.query.get(name, "") for name in V2_PARAMETERS)
    if not _SECONDS.fullmatch(expires):
        raise _denied(f"a presigned URL needs {', '.join(V2_PARAMETERS)}")
    _require_unexpired(int(expires), backend.clock.time())
    _adopt_query_headers(request)
    return await _verify_v2(backend, request, key_id, expires, signature)


async def _verify_v2(
    backend: Backend, request: Request, key_id: str, date: str, signature: str
) -> Rights:
    secret, rights = await _credentials(backend, key_id)
    if not signed_v2(request, secret, date, signature):
        raise _mismatch()
    return rights


async def _credentials(backend: Backend, key_id: str) -> tuple[str, Rights]:
    """A limited key is looked up for every request, so that its revocation counts at once."""
    secrets = backend.settings.secrets
    if key_id == secrets.access_key:
        return secrets.secret_key, ALL_RIGHTS
    row = await backend.catalog.lookup(lambda session: find_key(session, key_id))
    if row is None:
        raise S3Error(ErrorCode.InvalidAccessKeyId, f"there is no access key {shown(key_id)}")
    return secret_of(row.id, secrets.secret_key), rights_of(row)


def _adopt_query_headers(request: Request) -> None:
    for parameter, value in request.query.items():
        name = parameter.lower()
        is_header = name.startswith("x-amz-") or name in ("content-type", "content-md5")
        if is_header and parameter not in V4_PARAMETERS:
            if not _HEADER_NAME.fullmatch(name):
                raise S3Error(ErrorCode.InvalidArgument, f"{shown(parameter)} cannot name a header")
            request.headers.setdefault(name, header_value(value, name))


def _seconds_of(timestamp: str) -> float:
    try:
        if _TIMESTAMP.fullmatch(timestamp):
            return datetime.fromisoformat(timestamp).timestamp()
    except ValueError:
        pass
    raise _denied("a signed request needs a date such as 20240131T235959Z")


def _require_recent(sent: float, now: float) -> None:
    if (skew := abs(now - sent)) > MAX_SKEW_SECONDS:
        cause = (
            f"the request's time is {skew:.0f} s from the store's; {MAX_SKEW_SECONDS} is allowed"
        )
        raise S3Error(ErrorCode.RequestTimeTooSkewed, cause)


def _require_unexpired(expiry: float, now: float) -> None:
    if now >= expiry:
        raise _denied("the URL has expired")


def _denied(message: str) -> S3Error:
    return S3Error(ErrorCode.AccessDenied, message)


def _mismatch() -> S3Error:
    cause = "the signature is wrong: check the secret key, and that nothing altered the request"
    return S3Error(ErrorCode.SignatureDoesNotMatch, cause)
