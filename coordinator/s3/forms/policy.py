"""A form's policy: what its signer lets the form's fields and file be, and until when."""

import json
import re
from base64 import b64decode
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import NamedTuple

from coordinator.namespace.checksums import ALGORITHMS
from coordinator.namespace.errors import shown
from coordinator.s3.access.policy import unique
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.integrity import CHECKSUM

_NEED_NO_CONDITION = {"policy", "signature", "awsaccesskeyid", "x-amz-signature"} | {
    CHECKSUM + algorithm.lower() for algorithm in ALGORITHMS
}
_EXPIRATION = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:00)", re.ASCII)
_SIZE = re.compile(r"\d{1,18}", re.ASCII)
_STRING_OR_LAST_COMMA = re.compile(r'"(?:[^"\\]|\\.)*+"?|,(?=\s*+[\]}])', re.DOTALL)
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_MORE_ESCAPES = {r"\$": "$", r"\v": r"\u000b"}


class _Match(NamedTuple):
    field: str
    value: str
    exact: bool

    def holds(self, fields: Mapping[str, str]) -> bool:
        sent = fields.get(self.field, "")
        if self.exact:
            return sent == self.value
        # A browser takes the last of several types, so each has to do.
        listed = re.split(", *", sent) if self.field == "content-type" else [sent]
        return all(each.startswith(self.value) for each in listed)


def check_policy(encoded: str, fields: Mapping[str, str], now: float) -> range:
    """Raises unless the policy allows these fields. Returns the sizes that the file may have."""
    try:
        expiration, conditions = _parse(encoded)
    except (ValueError, RecursionError) as error:
        cause = f"the form's policy is not valid: {error}"
        raise S3Error(ErrorCode.InvalidPolicyDocument, cause) from None
    if now >= expiration:
        raise _denied("it has expired")
    matches = [each for each in conditions if isinstance(each, _Match)]
    for match in matches:
        if not match.holds(fields):
            verb = "be" if match.exact else "start with"
            raise _denied(f"{shown(match.field)} has to {verb} {shown(match.value)}")
    for name in sorted(fields.keys() - {match.field for match in matches} - _NEED_NO_CONDITION):
        if not name.startswith("x-ignore-"):
            raise _denied(f"it has no condition on {shown(name)}")
    sizes = [range(2**63), *(each for each in conditions if isinstance(each, range))]
    return range(max(each.start for each in sizes), min(each.stop for each in sizes))


def _parse(encoded: str) -> tuple[float, list[_Match | range]]:
    text = b64decode("".join(encoded.split()), validate=True).decode("utf-8-sig")
    document = json.loads(_as_json(text), object_pairs_hook=unique, parse_int=str)
    if not isinstance(document, dict) or document.keys() != {"expiration", "conditions"}:
        raise ValueError("it has to have expiration and conditions, and nothing else")
    expiration, listed = document["expiration"], document["conditions"]
    if not isinstance(expiration, str) or not _EXPIRATION.fullmatch(expiration):
        raise ValueError("its expiration is not a time such as 2024-01-31T23:59:59Z")
    if not isinstance(listed, list):
        raise ValueError("its conditions are not a list")
    conditions = [condition for each in listed for condition in _conditions(each)]
    return datetime.fromisoformat(expiration).timestamp(), conditions


def _as_json(text: str) -> str:
    """Amazon's manual has two more escapes than JSON, and commas at the ends of lists."""

    def plain(match: re.Match[str]) -> str:
        if match[0] == ",":
            return ""
        return _ESCAPE.sub(lambda escape: _MORE_ESCAPES.get(escape[0], escape[0]), match[0])

    return _STRING_OR_LAST_COMMA.sub(plain, text)


def _conditions(entry: object) -> Iterator[_Match | range]:
    match entry:
        case dict() if entry and all(isinstance(value, str) for value in entry.values()):
            yield from (_Match(name.lower(), value, True) for name, value in entry.items())
        case [str(kind), str(name), str(value)] if (
            kind.lower() in ("eq", "starts-with") and name[:1] == "$"
        ):
            yield _Match(name[1:].lower(), value, kind.lower() == "eq")
        case [str(kind), str(least), str(most)] if (
            kind.lower() == "content-length-range"
            and _SIZE.fullmatch(least)
            and _SIZE.fullmatch(most)
        ):
            yield range(int(least), int(most) + 1)
        case _:
            raise ValueError(f"the condition {shown(json.dumps(entry))} is not understood")


def _denied(cause: str) -> S3Error:
    return S3Error(ErrorCode.AccessDenied, f"the form's policy does not allow this: {cause}")
