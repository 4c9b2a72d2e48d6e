"""Cross-origin rules: which pages a browser lets ask a bucket, and read its answers.

They grant nothing. A request that they let through needs access like any other.
"""

import re
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from msgspec import Struct

from coordinator.namespace.errors import shown
from coordinator.s3.documents import branch, leaf, malformed
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Headers, Reply

MAX_CORS_BYTES = 64 * 1024
MAX_RULES = 100
MAX_ID_LENGTH = 255
MAX_ASKED_HEADERS = 100
METHODS = ("GET", "PUT", "HEAD", "POST", "DELETE")

_ASKED_METHOD, _ASKED_HEADERS = "access-control-request-method", "access-control-request-headers"
_VARY = "vary", "Origin, Access-Control-Request-Headers, Access-Control-Request-Method"
_ORIGIN = re.compile(r"[!-~]+")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_SECONDS = re.compile(r"\d{1,10}", re.ASCII)


class CorsRule(Struct, frozen=True, omit_defaults=True):
    origins: tuple[str, ...]
    methods: tuple[str, ...]
    headers: tuple[str, ...] = ()
    exposed: tuple[str, ...] = ()
    max_age_seconds: int | None = None
    id: str | None = None

    def permits(self, origin: str, method: str, headers: Sequence[str] = ()) -> bool:
        return (
            method in self.methods
            and _among(origin, self.origins)
            and all(_among(name, self.headers) for name in headers)
        )

    def grant(self, origin: str) -> Headers:
        granted = {"allow-origin": "*"}
        if "*" not in self.origins:
            granted = {"allow-origin": origin, "allow-credentials": "true"}
        granted["allow-methods"] = ", ".join(self.methods)
        if self.exposed:
            granted["expose-headers"] = ", ".join(self.exposed)
        if self.max_age_seconds is not None:
            granted["max-age"] = str(self.max_age_seconds)
        return [(f"access-control-{name}", value) for name, value in granted.items()]

    def as_xml(self) -> str:
        return branch(
            "CORSRule",
            leaf("ID", self.id),
            *(leaf("AllowedOrigin", origin) for origin in self.origins),
            *(leaf("AllowedMethod", method) for method in self.methods),
            *(leaf("AllowedHeader", name) for name in self.headers),
            *(leaf("ExposeHeader", name) for name in self.exposed),
            leaf("MaxAgeSeconds", self.max_age_seconds),
        )


def cors_headers(rules: Sequence[CorsRule], method: str, headers: Mapping[str, str]) -> Headers:
    """For any answer. Even one to no origin varies, or a cache would give it to a page."""
    if origin := headers.get("origin"):
        for rule in rules:
            if rule.permits(origin, headers.get(_ASKED_METHOD, method)):
                return [*rule.grant(origin), _VARY]
    return [_VARY]


def preflight(rules: Sequence[CorsRule], headers: Mapping[str, str]) -> Reply:
    """A bucket without rules answers as one that does not exist, or that has other rules."""
    origin, method = headers.get("origin"), headers.get(_ASKED_METHOD)
    if not origin or not method:
        cause = "OPTIONS needs the headers Origin and Access-Control-Request-Method"
        raise S3Error(ErrorCode.InvalidRequest, cause)
    asked = headers.get(_ASKED_HEADERS, "").lower().replace(",", " ").split()
    if len(asked) > MAX_ASKED_HEADERS:
        cause = f"a preflight may ask for {MAX_ASKED_HEADERS} headers"
        raise S3Error(ErrorCode.InvalidRequest, cause)
    for rule in rules:
        if rule.permits(origin, method, asked):
            allowed = [("access-control-allow-headers", ", ".join(asked))] if asked else []
            return Reply(200, [*rule.grant(origin), *allowed, _VARY])
    cause = "no CORS rule of the bucket allows this origin, with this method and these headers"
    raise S3Error(ErrorCode.AccessForbidden, cause, [_VARY])


def require_form_origin(rules: Sequence[CorsRule], origin: str | None, own: str) -> None:
    """A browser posts a form without a preflight, so rules for POST are enforced here."""
    posting = [rule for rule in rules if "POST" in rule.methods]
    if not origin or origin == own or not posting:
        return
    if not any(rule.permits(origin, "POST") for rule in posting):
        raise S3Error(ErrorCode.AccessForbidden, "no CORS rule allows this origin to POST")


def parse_cors(root: Element) -> list[CorsRule]:
    if not 1 <= len(root) <= MAX_RULES:
        raise malformed(f"a bucket has 1 to {MAX_RULES} CORS rules, not {len(root)}")
    return [_rule(element) for element in root]


def _rule(element: Element) -> CorsRule:
    methods = tuple((each.text or "").strip() for each in element.iterfind("AllowedMethod"))
    origins = _values(element, "AllowedOrigin", _ORIGIN, stars=1)
    if not origins or not methods:
        raise malformed("a CORSRule needs an AllowedOrigin and an AllowedMethod")
    if unknown := set(methods) - set(METHODS):
        cause = f"the method {shown(min(unknown))} is not one of {', '.join(METHODS)}"
        raise S3Error(ErrorCode.InvalidRequest, cause)
    age, name = element.findtext("MaxAgeSeconds"), element.findtext("ID")
    if age is not None and not _SECONDS.fullmatch(age.strip()):
        raise malformed(f"MaxAgeSeconds is a whole number, not {shown(age)}")
    if len(name or "") > MAX_ID_LENGTH:
        raise S3Error(ErrorCode.InvalidArgument, f"an ID may have {MAX_ID_LENGTH} characters")
    headers = _values(element, "AllowedHeader", _HEADER_NAME, stars=1)
    exposed = _values(element, "ExposeHeader", _HEADER_NAME, stars=0)
    return CorsRule(origins, methods, headers, exposed, None if age is None else int(age), name)


def _values(element: Element, tag: str, form: re.Pattern[str], stars: int) -> tuple[str, ...]:
    values = tuple((each.text or "").strip() for each in element.iterfind(tag))
    for value in values:
        if not form.fullmatch(value):
            cause = f"the {tag} {shown(value)} is empty, or has a character that it cannot have"
            raise S3Error(ErrorCode.InvalidRequest, cause)
        if value.count("*") > stars:
            cause = f"the {tag} {shown(value)} may have {'only one' if stars else 'no'} wildcard"
            raise S3Error(ErrorCode.InvalidRequest, cause)
    return values


def _among(text: str, patterns: Sequence[str]) -> bool:
    text = text.lower()
    for each in patterns:
        start, star, end = each.lower().partition("*")
        if text == start + end or (
            star and text.startswith(start) and text[len(start) :].endswith(end)
        ):
            return True
    return False
