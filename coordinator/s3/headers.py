"""Reading the headers that describe an object or set conditions on it, and writing them back."""

import re
from collections.abc import Mapping
from email.utils import formatdate, mktime_tz, parsedate_tz
from functools import lru_cache

from coordinator.namespace.attributes import Pairs
from coordinator.namespace.conditions import UNCONDITIONAL, Conditions
from coordinator.s3.errors import ErrorCode, S3Error

METADATA = "x-amz-meta-"
MAX_METADATA_BYTES = 2048
CONTENT_HEADERS = (
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
)
CONDITIONS = ("if-match", "if-none-match", "if-modified-since", "if-unmodified-since")

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
LAST_SECOND = 253_402_300_799


def stored_headers(headers: Mapping[str, str]) -> Pairs:
    """Those of a write that its object is to be served with."""
    kept, metadata_bytes = [], 0
    for name, value in headers.items():
        if name.startswith(METADATA):
            metadata_bytes += len(name) - len(METADATA) + len(value)
        elif name not in CONTENT_HEADERS:
            continue
        elif name == "content-encoding" and "aws-chunked" in value:
            codings = [coding for coding in value.split(",") if coding.strip() != "aws-chunked"]
            if not (value := ",".join(codings).strip()):
                continue
        _require_printable(value, name)
        kept.append((name, value))
    if metadata_bytes > MAX_METADATA_BYTES:
        cause = f"user metadata may have {MAX_METADATA_BYTES} bytes, and has {metadata_bytes}"
        raise S3Error(ErrorCode.MetadataTooLarge, cause)
    return tuple(kept)


def header_value(text: str, name: str) -> str:
    """Text from a query, as if it had come in a header."""
    _require_printable(text, name)
    return text.encode().strip().decode("latin-1")


def conditions_of(headers: Mapping[str, str], prefix: str = "") -> Conditions:
    """A date that cannot be read is no condition, as HTTP prescribes."""
    match, none_match, modified, unmodified = [headers.get(prefix + n) for n in CONDITIONS]
    if match is none_match is modified is unmodified is None:
        return UNCONDITIONAL
    return Conditions(
        None if match is None else etags(match),
        None if none_match is None else etags(none_match.replace("W/", "")),
        parse_date(modified or ""),
        parse_date(unmodified or ""),
    )


def etags(text: str) -> frozenset[str]:
    return frozenset(map(unquoted, text.split(",")))


def unquoted(etag: str) -> str:
    return etag.strip().strip('"')


def quoted(etag: str) -> str:
    return f'"{etag}"'


def parse_date(text: str) -> float | None:
    try:
        fields = parsedate_tz(text) if " " in text else None
        seconds = mktime_tz((*fields[:9], fields[9] or 0)) if fields else -1
    except (ValueError, OverflowError):
        return None
    return seconds if 0 <= seconds <= LAST_SECOND else None


@lru_cache(maxsize=1024)
def http_date(seconds: int) -> str:
    return formatdate(seconds, usegmt=True)


def _require_printable(value: str, name: str) -> None:
    if _CONTROL.search(value):
        raise S3Error(ErrorCode.InvalidArgument, f"the value of {name} has a control character")
