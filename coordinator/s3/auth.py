"""Who sent a request: a holder of the token, the store's key or a limited key, or nobody."""

import re
import time
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple
from urllib.parse import quote

from coordinator.namespace.errors import shown
from coordinator.namespace.keys import ALL_RIGHTS, find_key, rights_of, secret_of
from coordinator.s3.access.decision import ANONYMOUS, Caller
from coordinator.s3.backend import Backend
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.headers import parse_date
from coordinator.s3.request import Request, decoded
from coordinator.s3.signatures.query import (
    PAYLOAD_HASH,
    V2_PARAMETERS,
    V4_PARAMETERS,
    adopt_query_headers,
    drop_placeholder_checksum,
    require_none_overruled,
)
from coordinator.s3.signatures.sigv2 import signed_v2, signs_v2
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

_V2_FIELDS = ("awsaccesskeyid", "signature")
_V4_FIELDS = ("x-amz-algorithm", "x-amz-credential", "x-amz-date", "x-amz-signature")
FORM_SIGNATURE_FIELDS = frozenset(["policy", *_V2_FIELDS, *_V4_FIELDS])

_CREDENTIAL = re.compile(r"([^/]{1,128})/(\d{8}/[^/]{0,64}/s3/aws4_request)", re.ASCII)
_TIMESTAMP = re.compile(r"\d{8}T\d{6}Z", re.ASCII)
_SECONDS = re.compile(r"-?\d{1,18}", re.ASCII)


class _Claim(NamedTuple):
    """What a version 4 signature says of itself."""

    credential: str
    timestamp: str
    signed_headers: list[str]
    signature: str


async def authenticate(backend: Backend, request: Request) -> Caller:
    """Also adds to the request's headers those that its query carries."""
    authorization = request.headers.get("authorization")
    if authorization is None:
        if "X-Amz-Signature" in request.query:
            return await _presigned_v4(backend, request)
        if "Signature" in request.query:
            return await _presigned_v2(backend, request)
        adopt_query_headers(request, signed=request.headers)
        request.has_credentials = False  # even if its query looked as if it might
        return ANONYMOUS
    scheme, _, rest = authorization.partition(" ")
    if scheme == ALGORITHM:
        return await _header_v4(backend, request, rest)
    if scheme == "AWS":
        return await _header_v2(backend, request, rest)
    if bears(authorization.encode("latin-1"), backend.settings.secrets.token):
        adopt_query_headers(request, signed=request.headers)
        return Caller(backend.settings.secrets.access_key, ALL_RIGHTS)
    raise _denied("the Authorization header has neither this store's token nor an AWS signature")


async def authenticate_form(backend: Backend, fields: Mapping[str, str]) -> Caller:
    """Who signed a form's policy. Whether the form keeps to it is not checked here."""
    if FORM_SIGNATURE_FIELDS.isdisjoint(fields):
        return ANONYMOUS
    needed = _V4_FIELDS if fields.keys() & {"x-amz-credential", "x-amz-signature"} else _V2_FIELDS
    if missing := [name for name in ("policy", *needed) if name not in fields]:
        raise S3Error(ErrorCode.InvalidArgument, f"a signed form needs the field {missing[0]}")
    if needed is _V2_FIELDS:
        secret, caller = await _credentials(backend, fields["awsaccesskeyid"])
        signed = signs_v2(fields["policy"].encode(), secret, fields["signature"])
    else:
        algorithm, credential, timestamp, signature = (fields[name] for name in _V4_FIELDS)
        parts = _CREDENTIAL.fullmatch(credential)
        if algorithm != ALGORITHM or not parts or parts[2][:8] != timestamp[:8]:
            cause = f"a form needs {ALGORITHM}, and KEY/DATE/REGION/s3/aws4_request of its date"
            raise S3Error(ErrorCode.InvalidArgument, cause)
        secret, caller = await _credentials(backend, parts[1])
        signed = Signer(secret, timestamp, parts[2]).signed_policy(fields["policy"], signature)
    if not signed:
        raise _mismatch()
    return caller


async def _header_v4(backend: Backend, request: Request, text: str) -> Caller:
    fields = dict(field.strip().partition("=")[::2] for field in text.split(","))
    if fields.keys() != {"Credential", "SignedHeaders", "Signature"}:
        cause = "the Authorization header needs Credential, SignedHeaders and Signature"
        raise S3Error(ErrorCode.AuthorizationHeaderMalformed, cause)
    timestamp = request.headers.get("x-amz-date") or request.headers.get("date", "")
    if (sent := parse_date(timestamp)) is not None:
        timestamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(sent))
    _require_recent(_seconds_of(timestamp), backend.clock.time())
    payload = request.headers.get(PAYLOAD_HASH)
    if payload is None:
        raise S3Error(ErrorCode.InvalidRequest, f"a signed request needs {PAYLOAD_HASH}")
    signed = fields["SignedHeaders"].split(";")
    adopted = adopt_query_headers(request, [*signed, PAYLOAD_HASH])
    claim = _Claim(fields["Credential"], timestamp, signed, fields["Signature"])
    return await _verify_v4(backend, request, claim, adopted, [payload])


async def _presigned_v4(backend: Backend, request: Request) -> Caller:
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
    claim = _Claim(credential, timestamp, signed.split(";"), signature)
    adopted = adopt_query_headers(request, claim.signed_headers)
    require_none_overruled(request, {*claim.signed_headers, *adopted})
    # A hash in the query or in a signed header is covered there, so SDKs differ on whether it
    # also stands for the payload.
    payloads = [UNSIGNED]
    if PAYLOAD_HASH in adopted or PAYLOAD_HASH in claim.signed_headers:
        payloads.append(request.headers.get(PAYLOAD_HASH, UNSIGNED))
    caller = await _verify_v4(backend, request, claim, adopted, payloads)
    drop_placeholder_checksum(request, adopted)
    return caller


async def _verify_v4(
    backend: Backend, request: Request, claim: _Claim, adopted: Collection[str], payloads: list[str]
) -> Caller:
    """`adopted` are the headers that came in the query, all of which is signed."""
    parts = _CREDENTIAL.fullmatch(claim.credential)
    if not parts or not parts[2].startswith(claim.timestamp[:8]):
        cause = "the credential is not KEY/DATE/REGION/s3/aws4_request with the request's date"
        raise S3Error(ErrorCode.AuthorizationHeaderMalformed, cause)
    signed = claim.signed_headers
    if len(set(signed)) < len(signed) or not "".join(signed + payloads).isascii():
        raise S3Error(
            ErrorCode.AuthorizationHeaderMalformed, "the signed headers are not distinct names"
        )
    covered = {*signed, *adopted, PAYLOAD_HASH}
    for name in request.headers:
        if name not in covered and (name == "host" or name.startswith("x-amz-")):
            raise _denied(f"the header {name} is not signed")
    secret, caller = await _credentials(backend, parts[1])
    signer = Signer(secret, claim.timestamp, parts[2])
    middle = f"{canonical_query(request.pairs)}\n{canonical_headers(request.headers, signed)}"

    def signs(path: str) -> bool:
        return any(
            signer.signed_request(f"{request.method}\n{path}\n{middle}\n{payload}", claim.signature)
            for payload in payloads
        )

    # Most clients sign the path as they send it; some encode more of it for the signature.
    if not (signs(request.path) or signs(quote(decoded(request.path)))):
        raise _mismatch()
    request.signer = signer
    return caller


async def _header_v2(backend: Backend, request: Request, text: str) -> Caller:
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
    adopt_query_headers(request, signed=request.headers)
    return await _verify_v2(backend, request, key_id, date, signature)


async def _presigned_v2(backend: Backend, request: Request) -> Caller:
    key_id, expires, signature = (request.query.get(name, "") for name in V2_PARAMETERS)
    if not _SECONDS.fullmatch(expires):
        raise _denied(f"a presigned URL needs {', '.join(V2_PARAMETERS)}")
    _require_unexpired(int(expires), backend.clock.time())
    # This version signs a header's value wherever it came from, so the query's is checked too.
    adopted = adopt_query_headers(request, signed=())
    caller = await _verify_v2(backend, request, key_id, expires, signature)
    drop_placeholder_checksum(request, adopted)
    return caller


async def _verify_v2(
    backend: Backend, request: Request, key_id: str, date: str, signature: str
) -> Caller:
    secret, caller = await _credentials(backend, key_id)
    if not signed_v2(request, secret, date, signature):
        raise _mismatch()
    return caller


async def _credentials(backend: Backend, key_id: str) -> tuple[str, Caller]:
    """A limited key is looked up for every request, so that its revocation counts at once."""
    secrets = backend.settings.secrets
    if key_id == secrets.access_key:
        return secrets.secret_key, Caller(key_id, ALL_RIGHTS)
    row = await backend.catalog.lookup(lambda session: find_key(session, key_id))
    if row is None:
        raise S3Error(ErrorCode.InvalidAccessKeyId, f"there is no access key {shown(key_id)}")
    return secret_of(row.id, secrets.secret_key), Caller(row.id, rights_of(row))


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
