"""Signature version 4: of a request, and of the chunks and trailer that follow it."""

import hashlib
import hmac
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain
from urllib.parse import quote

from coordinator.s3.errors import ErrorCode, S3Error

ALGORITHM = "AWS4-HMAC-SHA256"
UNSIGNED = "UNSIGNED-PAYLOAD"

_EMPTY_SHA256 = hashlib.sha256().hexdigest()
_PLAIN = re.compile(r"[A-Za-z0-9_.~/-]*")
_BLANKS = re.compile(r"[ \t]+")


class Signer:
    """Checks signatures under one key, time and scope. Each goes on from the one before."""

    def __init__(self, secret: str, timestamp: str, scope: str) -> None:
        self._keyed = _keyed(secret, scope)
        self._context = f"{timestamp}\n{scope}"
        self._previous = ""

    def sign_request(self, canonical: str) -> str:
        digest = hashlib.sha256(canonical.encode("latin-1")).hexdigest()
        return self._sign(f"{ALGORITHM}\n{self._context}\n{digest}")

    def signed_request(self, canonical: str, signature: str) -> bool:
        return self._matches(self.sign_request(canonical), signature)

    def signed_policy(self, policy: str, signature: str) -> bool:
        """A form's policy is signed as it is sent, in base64."""
        return self._matches(self._sign(policy), signature)

    def check_chunk(self, sha256: str, signature: str) -> None:
        self._check("PAYLOAD", f"{_EMPTY_SHA256}\n{sha256}", signature, "a chunk")

    def check_trailer(self, sha256: str, signature: str) -> None:
        self._check("TRAILER", sha256, signature, "the trailer")

    def _check(self, kind: str, digests: str, signature: str, what: str) -> None:
        text = f"{ALGORITHM}-{kind}\n{self._context}\n{self._previous}\n{digests}"
        if not self._matches(self._sign(text), signature):
            raise S3Error(ErrorCode.SignatureDoesNotMatch, f"the signature of {what} is wrong")

    def _sign(self, text: str) -> str:
        mac = self._keyed.copy()
        mac.update(text.encode())
        return mac.hexdigest()

    def _matches(self, expected: str, signature: str) -> bool:
        if not (signature.isascii() and hmac.compare_digest(expected, signature)):
            return False
        self._previous = signature
        return True


def canonical_query(pairs: Sequence[tuple[str, str]]) -> str:
    signed = [pair for pair in pairs if pair[0] != "X-Amz-Signature"]
    if _PLAIN.fullmatch("".join(chain.from_iterable(signed))):
        encoded = [(name.replace("/", "%2F"), value.replace("/", "%2F")) for name, value in signed]
    else:
        encoded = [(quote(name, safe=""), quote(value, safe="")) for name, value in signed]
    return "&".join(map("=".join, sorted(encoded)))


def canonical_headers(headers: Mapping[str, str], signed: Sequence[str]) -> str:
    """Their lines, an empty line, and their names."""
    lines = "".join([f"{name}:{headers.get(name, '')}\n" for name in signed])
    if "  " in lines or "\t" in lines:
        lines = _BLANKS.sub(" ", lines)
    return f"{lines}\n{';'.join(signed)}"


@lru_cache(maxsize=1024)
def _keyed(secret: str, scope: str) -> hmac.HMAC:
    key = f"AWS4{secret}".encode()
    for step in scope.split("/"):
        key = hmac.digest(key, step.encode(), "sha256")
    return hmac.new(key, digestmod="sha256")
