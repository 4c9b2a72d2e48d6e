"""The conditions of a policy's statement, which compare its values with facts of a request."""

import operator
import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from ipaddress import ip_address, ip_network
from typing import Any, NamedTuple

from coordinator.namespace.errors import shown
from coordinator.s3.access.wildcards import literal, pattern

Facts = Mapping[str, str]
"""By condition key, in lower case. A request lacks those that do not apply to it."""

SOURCE_IP, COPY_SOURCE = "aws:sourceip", "s3:x-amz-copy-source"

_KEYS = {
    key: kinds.split()
    for kinds, keys in {
        "Ip": SOURCE_IP,
        "Bool String": "aws:securetransport",
        "Date": "aws:currenttime",
        "Date Numeric": "aws:epochtime",
        "Numeric String": "s3:max-keys",
        "String": f"aws:referer aws:useragent s3:prefix s3:delimiter s3:versionid {COPY_SOURCE}"
        " s3:x-amz-acl s3:x-amz-metadata-directive s3:x-amz-storage-class s3:if-match"
        " s3:if-none-match",
    }.items()
    for key in keys.split()
}
"""Each with the kinds of operator that can compare it."""
_NUMBER = re.compile(r"-?\d{1,18}(\.\d{1,18})?", re.ASCII)


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{shown(text)} is not a number")
    return float(text)


def _seconds(text: str) -> float:
    """From ISO 8601, or from seconds since 1970."""
    if _NUMBER.fullmatch(text):
        return float(text)
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(f"{shown(text)} is neither true nor false")
    return text.lower() == "true"


class _Operator(NamedTuple):
    kind: str
    read_fact: Callable[[str], Any]
    read_value: Callable[[str], Any] | None
    """None for a pattern."""
    matches: Callable[[Any, Any], Any]
    """Takes the fact, then the value."""


_ORDERS = {
    "Equals": operator.eq,
    "LessThan": operator.lt,
    "LessThanEquals": operator.le,
    "GreaterThan": operator.gt,
    "GreaterThanEquals": operator.ge,
}
_OPERATORS = {
    "StringEquals": _Operator("String", str, str, operator.eq),
    "StringEqualsIgnoreCase": _Operator("String", str.lower, str.lower, operator.eq),
    "StringLike": _Operator("String", str, None, lambda text, like: like.fullmatch(text)),
    "Bool": _Operator("Bool", _truth, _truth, operator.eq),
    "IpAddress": _Operator(
        "Ip", ip_address, lambda text: ip_network(text, strict=False), lambda a, net: a in net
    ),
    **{f"Numeric{n}": _Operator("Numeric", _number, _number, f) for n, f in _ORDERS.items()},
    **{f"Date{n}": _Operator("Date", _seconds, _seconds, f) for n, f in _ORDERS.items()},
}
_NEGATIONS = {
    "StringNotEquals": "StringEquals",
    "StringNotEqualsIgnoreCase": "StringEqualsIgnoreCase",
    "StringNotLike": "StringLike",
    "NotIpAddress": "IpAddress",
    "NumericNotEquals": "NumericEquals",
    "DateNotEquals": "DateEquals",
}


class Condition:
    """One key under one operator. Raises `ValueError` for anything that is not understood."""

    def __init__(self, name: str, key: str, values: list[str], variables: bool) -> None:
        self._key = key.lower()
        if self._key not in _KEYS:
            raise ValueError(f"the condition key {shown(key)} is not supported")
        self._is_null = name == "Null"
        plain = "Bool" if self._is_null else name.removesuffix("IfExists")
        self._if_exists, self._negated = name.endswith("IfExists"), plain in _NEGATIONS
        if (found := _OPERATORS.get(_NEGATIONS.get(plain, plain))) is None:
            raise ValueError(f"the condition operator {shown(name)} is not supported")
        if not self._is_null and found.kind not in _KEYS[self._key]:
            raise ValueError(f"{name} cannot compare {key}")
        if self._key == COPY_SOURCE:
            values = [value.removeprefix("/") for value in values]
        self._operator, read = found, found.read_value
        self._values: list[Any] = [
            read(literal(value, variables)) if read else pattern(value, variables)
            for value in values
        ]

    def holds(self, facts: Facts) -> bool:
        """A fact that is absent or unreadable matches no value, so that a negation holds."""
        text = facts.get(self._key)
        if self._is_null:
            return (text is None) in self._values
        if text is None:
            return self._if_exists or self._negated
        try:
            fact = self._operator.read_fact(text)
        except ValueError:
            return self._negated
        return any(self._operator.matches(fact, value) for value in self._values) != self._negated

    @property
    def confines_to_networks(self) -> bool:
        """To those that are narrow enough for Amazon not to call them the public."""
        if self._operator.kind != "Ip" or self._negated or self._if_exists:
            return False
        return all(net.prefixlen >= (8 if net.version == 4 else 32) for net in self._values)
