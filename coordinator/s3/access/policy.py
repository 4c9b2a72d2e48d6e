"""Bucket policies. One with anything that is not understood is refused whole."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from coordinator.namespace.errors import shown
from coordinator.s3.access.actions import Action
from coordinator.s3.access.conditions import Condition, Facts
from coordinator.s3.access.wildcards import Pattern, pattern
from coordinator.s3.errors import ErrorCode, S3Error

MAX_POLICY_BYTES = 20 * 1024
EVERYONE = "*"

_ARN = "arn:aws:s3:::"
_WITH_VARIABLES, _WITHOUT_VARIABLES = "2012-10-17", "2008-10-17"
_ELEMENTS = "Sid Effect Principal NotPrincipal Action NotAction Resource NotResource Condition"
_ACCESS_KEY = re.compile(r"(?:arn:aws:iam::\d*:user/)?([^:*?/]+)")


class Statement(NamedTuple):
    denies: bool
    principals: frozenset[str]
    actions: frozenset[Action]
    resources: tuple[Pattern, ...]
    conditions: tuple[Condition, ...] = ()
    other_principals: bool = False
    other_resources: bool = False
    """With these, it is about all but those that it names."""

    def concerns(self, key_id: str, action: Action) -> bool:
        named = EVERYONE in self.principals or key_id in self.principals
        return action in self.actions and named != self.other_principals

    def covers(self, resource: str, facts: Facts) -> bool:
        named = any(each.fullmatch(resource) for each in self.resources)
        return named != self.other_resources and all(c.holds(facts) for c in self.conditions)

    @property
    def is_public(self) -> bool:
        confined = any(condition.confines_to_networks for condition in self.conditions)
        return not self.denies and EVERYONE in self.principals and not confined


class Policy(NamedTuple):
    statements: tuple[Statement, ...]

    def about(self, key_id: str, action: Action) -> list[Statement]:
        return [each for each in self.statements if each.concerns(key_id, action)]

    def invites(self, key_id: str) -> bool:
        """Whether it allows this caller anything at all."""
        return any(not s.denies and s.principals & {key_id, EVERYONE} for s in self.statements)

    @property
    def is_public(self) -> bool:
        return any(statement.is_public for statement in self.statements)

    @property
    def key_ids(self) -> set[str]:
        return {key_id for each in self.statements for key_id in each.principals} - {EVERYONE}


DENY_ALL = Policy((Statement(True, frozenset([EVERYONE]), frozenset(Action), (pattern("*"),)),))


def policy_text(body: bytes) -> str:
    """A file may have been saved with a byte order mark, or as UTF-16."""
    try:
        return body.decode(json.detect_encoding(body))
    except UnicodeError:
        raise malformed_policy("it is not UTF-8") from None


def parse_policy(text: str, bucket: str) -> Policy:
    try:
        document = json.loads(text, object_pairs_hook=unique, parse_int=str, parse_float=str)
    except RecursionError:
        raise malformed_policy("it is nested too deeply") from None
    except ValueError as error:
        raise malformed_policy(f"it is not valid JSON: {error}") from None
    try:
        return Policy(tuple(_statements(document, bucket)))
    except ValueError as error:
        raise malformed_policy(str(error)) from None


def malformed_policy(cause: str) -> S3Error:
    return S3Error(ErrorCode.MalformedPolicy, f"the policy is refused: {cause}")


def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object in which no member is hidden by a later one."""
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise ValueError(f"an object has {shown(name)} twice")
        members[name] = value
    return members


def _statements(document: object, bucket: str) -> Iterator[Statement]:
    members = _object(document, "a policy", "Version Id Statement")
    version = members.get("Version", _WITHOUT_VARIABLES)
    if version not in (_WITH_VARIABLES, _WITHOUT_VARIABLES):
        raise ValueError(f"Version is {_WITH_VARIABLES} or {_WITHOUT_VARIABLES}")
    _require_text(members, "Id")
    if not (listed := members.get("Statement")):
        raise ValueError("it has no Statement")
    for number, each in enumerate(listed if isinstance(listed, list) else [listed], 1):
        try:
            yield _statement(each, bucket, variables=version == _WITH_VARIABLES)
        except ValueError as error:
            raise ValueError(f"in statement {number}, {error}") from None


def _statement(document: object, bucket: str, variables: bool) -> Statement:
    members = _object(document, "a statement", _ELEMENTS)
    _require_text(members, "Sid")
    if members.get("Effect") not in ("Allow", "Deny"):
        raise ValueError("Effect is Allow or Deny")
    denies = members["Effect"] == "Deny"

    principal, other_principals = _either(members, "Principal")
    if other_principals and not denies:
        raise ValueError("NotPrincipal goes only with Deny")

    names, other_actions = _either(members, "Action")
    actions = {action for name in _texts(names, "Action") for action in _actions(name)}
    if other_actions:
        actions = set(Action) - actions
    elif denies:  # or any key could get round it by naming the current version
        actions |= {action.on_version() for action in actions}

    arns, other_resources = _either(members, "Resource")
    resources = tuple(_resource(arn, bucket, variables) for arn in _texts(arns, "Resource"))
    conditions = tuple(_conditions(members.get("Condition", {}), variables))
    return Statement(
        denies,
        _principals(principal),
        frozenset(actions),
        resources,
        conditions,
        other_principals,
        other_resources,
    )


def _principals(principal: object) -> frozenset[str]:
    if principal == EVERYONE:
        return frozenset([EVERYONE])
    found = set()
    for name in _texts(_object(principal, "a Principal but *", "AWS").get("AWS"), "AWS"):
        match = _ACCESS_KEY.fullmatch(name)
        if not match and name != EVERYONE:
            raise ValueError(f"the principal {shown(name)} is neither * nor an access key's id")
        found.add(match[1] if match else EVERYONE)
    return frozenset(found)


def _actions(name: str) -> list[Action]:
    like = pattern(name.lower())
    found = [action for action in Action if like.fullmatch(f"s3:{action.name.lower()}")]
    if not found:
        raise ValueError(f"the action {shown(name)} is not supported")
    return found


def _resource(arn: str, bucket: str, variables: bool) -> Pattern:
    """To be matched with BUCKET or BUCKET/KEY."""
    path = arn.removeprefix(_ARN)
    if path == arn or not pattern(path.partition("/")[0]).fullmatch(bucket):
        raise ValueError(f"the resource {shown(arn)} is not {_ARN}{bucket} or keys in it")
    return pattern(path, variables)


def _conditions(block: object, variables: bool) -> Iterator[Condition]:
    for operator, keys in _object(block, "Condition").items():
        if not _object(keys, shown(operator)):
            raise ValueError(f"{shown(operator)} compares nothing")
        for key, value in keys.items():
            listed = value if isinstance(value, list) else [value]
            values = [str(each).lower() if isinstance(each, bool) else each for each in listed]
            yield Condition(operator, key, _texts(values, shown(key)), variables)


def _either(members: dict[str, Any], name: str) -> tuple[object, bool]:
    """An element or its negation, and whether it is the negation."""
    negated = f"Not{name}" in members
    if negated == (name in members):
        raise ValueError(f"there has to be either {name} or Not{name}")
    return members[f"Not{name}" if negated else name], negated


def _object(value: object, what: str, known: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{what} has to be a JSON object")
    if known and (unknown := value.keys() - known.split()):
        raise ValueError(f"{what} cannot have {shown(min(unknown))}")
    return value


def _texts(value: object, what: str) -> list[str]:
    listed: list[Any] = value if isinstance(value, list) else [value]
    if not listed or not all(isinstance(each, str) for each in listed):
        raise ValueError(f"{what} has to be a string, or a list of one or more")
    return listed


def _require_text(members: dict[str, Any], name: str) -> None:
    if not isinstance(members.get(name, ""), str):
        raise ValueError(f"{name} has to be a string")
