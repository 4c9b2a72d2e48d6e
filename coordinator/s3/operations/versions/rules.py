"""Reading lifecycle rules from their XML. One that S3 would refuse is refused."""

import secrets
from xml.etree.ElementTree import Element

from coordinator.namespace.errors import shown
from coordinator.namespace.objects import MAX_KEY_BYTES
from coordinator.namespace.versions.rules import Filter, Rule, Transition, When
from coordinator.s3.documents import malformed, required_text
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.operations.tagging import MAX_OBJECT_TAGS, tags_in
from coordinator.s3.operations.versions.values import choice, date, integer

MAX_RULES = 1000
MAX_NAME_LENGTH = 255
MAX_DAYS = 2**31 - 1
MAX_KEPT = 100


def read_rules(root: Element) -> list[Rule]:
    """Their transitions have no codes yet."""
    if not 1 <= len(root) <= MAX_RULES:
        raise malformed(f"a lifecycle has 1 to {MAX_RULES} rules, not {len(root)}")
    rules: dict[str, Rule] = {}
    for number, element in enumerate(root, 1):
        try:
            rule = _rule(element)
        except S3Error as error:
            raise S3Error(error.code, f"rule {number}: {error}") from None
        if rules.setdefault(rule.id, rule) is not rule:
            raise _bad_value(f"two rules have the ID {shown(rule.id)}")
    return list(rules.values())


def _rule(element: Element) -> Rule:
    if len(name := element.findtext("ID") or secrets.token_hex(8)) > MAX_NAME_LENGTH:
        raise _bad_value(f"an ID has at most {MAX_NAME_LENGTH} characters")
    filter_ = element.find("Filter")
    if (filter_ is None) == (element.find("Prefix") is None):
        raise malformed("it needs either a Filter or a Prefix; an empty one takes all keys")
    expiration, lone_markers = _expiration(element.find("Expiration"))
    noncurrent = element.find("NoncurrentVersionExpiration")
    abort = element.find("AbortIncompleteMultipartUpload")
    rule = Rule(
        name,
        _conditions(element) if filter_ is None else _filter(filter_),
        bare_prefix=filter_ is None,
        enabled=choice(element, "Status", "Enabled", "Disabled") == "Enabled",
        expiration=expiration,
        lone_markers=lone_markers,
        transitions=tuple(
            _transition(each, _days_or_date(each, least=0)) for each in element.iter("Transition")
        ),
        noncurrent_expiration=None if noncurrent is None else _noncurrent(noncurrent, least=1),
        noncurrent_transitions=tuple(
            _transition(each, _noncurrent(each, least=0))
            for each in element.iter("NoncurrentVersionTransition")
        ),
        abort_uploads=None if abort is None else When(_days(abort, "DaysAfterInitiation", 1)),
    )
    _require_sense(rule)
    return rule


def _filter(element: Element) -> Filter:
    if len(element) > 1:
        raise malformed("a Filter holds one condition, or several inside an And")
    several = element.find("And")
    if (element.text or "").strip() or element.findtext("And", "").strip():
        raise malformed("a Filter holds elements such as Prefix, and no text")
    return _conditions(element if several is None else several)


def _conditions(element: Element) -> Filter:
    prefix = None if (text := element.findtext("Prefix")) is None else text.encode()
    if prefix and len(prefix) > MAX_KEY_BYTES:
        raise _bad_value(f"a Prefix has at most {MAX_KEY_BYTES} bytes")
    above, below = integer(element, "ObjectSizeGreaterThan"), integer(element, "ObjectSizeLessThan")
    if (above or 0) < 0 or (below is not None and below <= (above or 0)):
        raise _bad_value("ObjectSizeGreaterThan is 0 or more, and below ObjectSizeLessThan")
    return Filter(prefix, tags_in(element.iterfind("Tag"), MAX_OBJECT_TAGS), above, below)


def _expiration(element: Element | None) -> tuple[When | None, bool | None]:
    if element is None:
        return None, None
    if element.find("ExpiredObjectDeleteMarker") is None:
        return _days_or_date(element, least=1), None
    markers = choice(element, "ExpiredObjectDeleteMarker", "true", "false") == "true"
    if len(element) == 1:
        return None, markers
    if markers:
        raise malformed("ExpiredObjectDeleteMarker cannot go with Days or a Date")
    return _days_or_date(element, least=1), None


def _days_or_date(element: Element, least: int) -> When:
    if ((day := date(element, "Date")) is None) == (element.find("Days") is None):
        raise malformed(f"{element.tag} needs either Days or a Date")
    if day is None:
        return When(_days(element, "Days", least))
    if day % 86400:
        raise _bad_value("a Date has to be at midnight UTC")
    return When(date=day)


def _noncurrent(element: Element, least: int) -> When:
    keep = integer(element, "NewerNoncurrentVersions")
    if keep is not None and not 1 <= keep <= MAX_KEPT:
        raise _bad_value(f"NewerNoncurrentVersions is from 1 to {MAX_KEPT}")
    return When(_days(element, "NoncurrentDays", least), keep=keep or 0)


def _days(element: Element, name: str, least: int) -> int:
    if (days := integer(element, name)) is None:
        raise malformed(f"{element.tag} needs {name}")
    if not least <= days <= MAX_DAYS:
        raise _bad_value(f"{name} in {element.tag} is from {least} to {MAX_DAYS}, not {days}")
    return days


def _transition(element: Element, when: When) -> Transition:
    """Its class will be sent in a header."""
    name = required_text(element, "StorageClass").strip()
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isascii() and name.isprintable()):
        cause = (
            f"a storage class is the name of a code, in up to {MAX_NAME_LENGTH} ASCII characters"
        )
        raise S3Error(ErrorCode.InvalidStorageClass, cause)
    return Transition(when, name)


def _require_sense(rule: Rule) -> None:
    if rule == Rule(rule.id, rule.filter, rule.bare_prefix, rule.enabled):
        raise _senseless("it has no action")
    if rule.filter.tags and (rule.lone_markers or rule.abort_uploads):
        raise _senseless("delete markers and uploads cannot be chosen by tags")
    if rule.abort_uploads and (rule.filter.larger_than, rule.filter.smaller_than) != (None, None):
        raise _senseless("uploads cannot be chosen by size")
    _require_order(rule.transitions, rule.expiration)
    _require_order(rule.noncurrent_transitions, rule.noncurrent_expiration)


def _require_order(transitions: tuple[Transition, ...], expiration: When | None) -> None:
    steps = [each.when for each in transitions] + ([expiration] if expiration else [])
    if len({when.date is None for when in steps}) > 1:
        raise _senseless("its transitions and expiration cannot mix Days and Dates")
    if len({each.storage_class for each in transitions}) < len(transitions):
        raise _senseless("two of its transitions name the same storage class")
    times = [when.date or when.days for when in steps]
    if len(set(times)) < len(times) or (expiration and times[-1] < max(times)):
        raise _bad_value("each transition needs a time of its own, before the expiration")


def _bad_value(cause: str) -> S3Error:
    return S3Error(ErrorCode.InvalidArgument, cause)


def _senseless(cause: str) -> S3Error:
    return S3Error(ErrorCode.InvalidRequest, cause)
