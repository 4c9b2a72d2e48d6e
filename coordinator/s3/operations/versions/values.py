"""The words, numbers and dates in the XML and headers of locks and lifecycle rules."""

import re
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from coordinator.namespace.errors import shown
from coordinator.s3.documents import malformed, required_text

_INTEGER = re.compile(r"-?[0-9]{1,18}")
_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def choice(element: Element, name: str, *choices: str) -> str:
    if (text := required_text(element, name).strip()) not in choices:
        raise malformed(f"{name} is {' or '.join(choices)}, not {shown(text)}")
    return text


def integer(element: Element, name: str) -> int | None:
    if (text := element.findtext(name)) is None:
        return None
    if not _INTEGER.fullmatch(text.strip()):
        raise malformed(f"{name} must be a whole number, not {shown(text)}")
    return int(text)


def date(element: Element, name: str) -> float | None:
    if (text := element.findtext(name)) is None:
        return None
    if (seconds := parse_iso_date(text.strip())) is None:
        raise malformed(f"{name} must be a date such as 2030-01-31T00:00:00Z, not {shown(text)}")
    return seconds


def parse_iso_date(text: str) -> float | None:
    """To the millisecond, and in UTC unless it names a zone."""
    try:
        moment = datetime.fromisoformat(text)
        moment = moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        return None
    whole = moment.replace(microsecond=0).timestamp()
    return whole + moment.microsecond // 1000 / 1000 if _DAY.match(text) and whole >= 0 else None


def iso_date(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{datetime.fromtimestamp(whole, UTC):%Y-%m-%dT%H:%M:%S}.{milliseconds:03}Z"
