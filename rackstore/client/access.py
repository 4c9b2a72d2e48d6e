"""The client's methods for who may use a bucket: its policy, its CORS rules, and links."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml import ElementTree

from rackstore.client.admin import AdminRoutes, s3_path
from rackstore.errors import RackstoreError

PUBLIC_SID = "RackstorePublicRead"
"""The statement that `make_public` and `make_private` keep. They leave all others alone."""

_VERSION = "2012-10-17"
_CORS_LISTS = {
    "origins": "AllowedOrigin",
    "methods": "AllowedMethod",
    "headers": "AllowedHeader",
    "exposed": "ExposeHeader",
}


@dataclass(frozen=True)
class CorsRule:
    """By default, pages of these origins may send any request, and read the answer's ETag."""

    origins: Sequence[str]
    methods: Sequence[str] = ("GET", "HEAD", "PUT", "POST", "DELETE")
    headers: Sequence[str] = ("*",)
    exposed: Sequence[str] = ("ETag",)
    max_age_seconds: int | None = None
    id: str | None = None


class AccessRoutes(AdminRoutes):
    def policy(self, bucket: str) -> dict[str, Any] | None:
        text = self._rules(bucket, "policy", "NoSuchBucketPolicy")
        try:
            return None if text is None else dict(json.loads(text))
        except (ValueError, TypeError):
            raise RackstoreError(f"the policy of bucket {bucket} cannot be read") from None

    def set_policy(self, bucket: str, policy: Mapping[str, Any] | str | bytes | None) -> None:
        """Parsed or as JSON. None removes it."""
        text = json.dumps(dict(policy)) if isinstance(policy, Mapping) else policy
        self._set_rules(bucket, "policy", text.encode() if isinstance(text, str) else text)

    def public_prefixes(self, bucket: str) -> list[str]:
        """Those of `make_public`. Other statements of the policy may make more public."""
        return _prefixes(self.policy(bucket) or {})

    def make_public(self, bucket: str, prefix: str = "") -> None:
        """Let anyone read, but not list, the objects whose keys begin with `prefix`."""
        policy = self.policy(bucket) or {"Version": _VERSION}
        if policy.get("Version") != _VERSION and _escaped(prefix) != prefix:
            raise RackstoreError(f"a prefix with *, ? or $ needs a policy of Version {_VERSION}")
        self._set_prefixes(bucket, policy, sorted({*_prefixes(policy), prefix}))

    def make_private(self, bucket: str, prefix: str = "") -> None:
        """Undo `make_public` for this prefix and for all under it."""
        policy = self.policy(bucket) or {}
        public = _prefixes(policy)
        kept = [each for each in public if not each.startswith(prefix)]
        if wider := [each for each in kept if prefix.startswith(each)]:
            cause = f"{bucket}/{prefix} lies under {bucket}/{wider[0]}, which is public"
            raise RackstoreError(f"{cause}; make that private")
        if kept != public:
            self._set_prefixes(bucket, policy, kept)
        elif not kept and self.is_public(bucket):
            cause = f"bucket {bucket} is public by a policy that was set as a whole"
            raise RackstoreError(f"{cause}; change or remove that policy")

    def is_public(self, bucket: str) -> bool:
        """Whether its policy allows anything to everyone."""
        answer = self.request("GET", s3_path(bucket), params={"policyStatus": ""})
        return self._xml(answer.content).findtext("{*}IsPublic") == "true"

    def cors(self, bucket: str) -> list[CorsRule]:
        document = self._rules(bucket, "cors", "NoSuchCORSConfiguration")
        return [] if document is None else [_cors_rule(each) for each in self._xml(document)]

    def set_cors(self, bucket: str, rules: Sequence[CorsRule]) -> None:
        """They replace those that there are. An empty list removes them."""
        root = Element("CORSConfiguration")
        root.extend([_cors_element(rule) for rule in rules])
        self._set_rules(bucket, "cors", tostring(root) if rules else None)

    def share(self, bucket: str, key: str, seconds: int = 86400, download: bool = False) -> str:
        """A URL with which anyone can read the object, for up to 7 days.

        With `download`, a browser saves it as a file, whatever its type.
        """
        wanted = {"bucket": bucket, "key": key, "seconds": seconds, "download": download}
        return self.endpoint + str(self.admin("POST", "links", wanted)["url"])

    def _set_prefixes(self, bucket: str, policy: dict[str, Any], prefixes: list[str]) -> None:
        statements = [each for each in _statements(policy) if each.get("Sid") != PUBLIC_SID]
        if prefixes:
            arns = [f"arn:aws:s3:::{bucket}/{_escaped(prefix)}*" for prefix in prefixes]
            grant = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject"}
            statements.append({"Sid": PUBLIC_SID, **grant, "Resource": arns})
        self.set_policy(bucket, {**policy, "Statement": statements} if statements else None)

    def _rules(self, bucket: str, name: str, absent: str | None) -> bytes | None:
        try:
            return self.request("GET", s3_path(bucket), params={name: ""}).content
        except RackstoreError as error:
            if error.code != absent:
                raise
            return None

    def _set_rules(self, bucket: str, name: str, document: bytes | None) -> None:
        method = "DELETE" if document is None else "PUT"
        self.request(method, s3_path(bucket), params={name: ""}, content=document)

    def _xml(self, document: bytes) -> Element:
        try:
            return ElementTree.fromstring(document)
        except (ValueError, ParseError):
            raise RackstoreError(f"{self.endpoint} does not answer as a store does") from None


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _statements(policy: Mapping[str, Any]) -> list[dict[str, Any]]:
    return _listed(policy.get("Statement", []))


def _prefixes(policy: Mapping[str, Any]) -> list[str]:
    return [
        re.sub(r"\$\{([*?$])\}", r"\1", arn.partition("/")[2].removesuffix("*"))
        for statement in _statements(policy)
        if statement.get("Sid") == PUBLIC_SID
        for arn in _listed(statement.get("Resource", []))
    ]


def _escaped(prefix: str) -> str:
    return re.sub(r"[*?$]", r"${\g<0>}", prefix)


def _cors_rule(element: Element) -> CorsRule:
    origins, methods, headers, exposed = (
        tuple(each.text or "" for each in element.iterfind("{*}" + tag))
        for tag in _CORS_LISTS.values()
    )
    age, name = element.findtext("{*}MaxAgeSeconds"), element.findtext("{*}ID")
    return CorsRule(origins, methods, headers, exposed, int(age) if age else None, name)


def _cors_element(rule: CorsRule) -> Element:
    element = Element("CORSRule")
    for field, tag in {**_CORS_LISTS, "max_age_seconds": "MaxAgeSeconds", "id": "ID"}.items():
        for value in _listed(getattr(rule, field)):
            if value is not None:
                SubElement(element, tag).text = str(value)
    return element
