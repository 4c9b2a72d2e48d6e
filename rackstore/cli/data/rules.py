"""The lifecycle rules that the flags of `bucket` stand for, and any rule in words.

Each flag owns the rule that it writes, by its ID. What other tools have set is left as it is.
"""

import re
from collections.abc import Iterable
from typing import Any

from rackstore.errors import RackstoreError

Document = dict[str, Any]

OFF = "off"
_PERIOD = re.compile(r"([0-9]{1,6}) *([dwy]?)")
_DAYS = {"": 1, "d": 1, "w": 7, "y": 365}


def is_off(text: str) -> bool:
    return text.strip().lower() == OFF


def days_in(text: str, flag: str, least: int = 1) -> int:
    match = _PERIOD.fullmatch(text.strip().lower())
    if not match or int(match[1]) < least:
        raise RackstoreError(f"{flag}: {text[:40]!r} is not a number of days such as 30d, 4w or 1y")
    return int(match[1]) * _DAYS[match[2]]


def with_rule(rules: list[Document], flag: str, prefix: str, actions: Document) -> list[Document]:
    """With no actions, the flag's rule for this prefix is dropped."""
    name = f"rackstore {flag} {prefix}".removesuffix("" if prefix else " ")
    others = [rule for rule in rules if rule["ID"] != name]
    rule = {"ID": name, "Filter": {"Prefix": prefix}, "Status": "Enabled", **actions}
    return [*others, rule] if actions else others


def described(rule: Document) -> str:
    conditions = rule.get("Filter", rule)
    conditions = conditions.get("And", conditions)
    which = [f"under {conditions['Prefix']}" if conditions.get("Prefix") else "all keys"]
    which += [f"tagged {tag['Key']}={tag['Value']}" for tag in _listed(conditions.get("Tag", []))]
    for name, word in (("ObjectSizeGreaterThan", "above"), ("ObjectSizeLessThan", "below")):
        which += [f"{word} {conditions[name]} bytes"] if name in conditions else []
    state = "" if rule["Status"] == "Enabled" else " (disabled)"
    return f"{', '.join(which)}{state}: {'; '.join(_actions(rule))}"


def _actions(rule: Document) -> Iterable[str]:
    for name, what in (("Transition", "objects"), ("NoncurrentVersionTransition", "old versions")):
        for each in rule.get(name, []):
            yield f"{what} move to {each['StorageClass']} {_when(each)}"
    expiration = rule.get("Expiration", {})
    if expiration.keys() & {"Days", "Date"}:
        yield f"objects expire {_when(expiration)}"
    if old := rule.get("NoncurrentVersionExpiration"):
        yield f"old versions expire {_when(old)}"
    if expiration.get("ExpiredObjectDeleteMarker"):
        yield "lone delete markers go"
    if abort := rule.get("AbortIncompleteMultipartUpload"):
        yield f"uploads are aborted after {abort['DaysAfterInitiation']}d"


def _when(action: Document) -> str:
    if "Date" in action:
        return f"from {action['Date'][:10]} on"
    kept = action.get("NewerNoncurrentVersions")
    days = action.get("Days", action.get("NoncurrentDays"))
    return f"after {days}d" + (f", but for the newest {kept}" if kept else "")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
