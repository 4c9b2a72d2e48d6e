"""S3's XML and parameters, as the client writes and reads them."""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from rackstore.errors import RackstoreError

Document = dict[str, Any]
"""An element's children by their names in S3's XML. One that may be repeated is a list."""

_REPEATED = {
    "LifecycleConfiguration": ("Rule",),
    "Rule": ("Transition", "NoncurrentVersionTransition"),
    "And": ("Tag",),
}
_NUMBERS = (
    *("Days", "Years", "NoncurrentDays", "DaysAfterInitiation", "NewerNoncurrentVersions"),
    *("ObjectSizeGreaterThan", "ObjectSizeLessThan"),
)


def version_query(version: str | None) -> dict[str, str]:
    """An empty id would turn a request about a version into one about the latest."""
    if version == "":
        raise RackstoreError("a version's id cannot be empty")
    return {} if version is None else {"versionId": version}


def bypass_header(bypass_governance: bool) -> dict[str, str]:
    return {"x-amz-bypass-governance-retention": "true"} if bypass_governance else {}


def name_of(element: Element) -> str:
    """Without its namespace."""
    return element.tag.rpartition("}")[2]


def as_document(element: Element) -> Document:
    document: Document = {}
    for child in element:
        if (name := name_of(child)) in _REPEATED.get(name_of(element), ()):
            document.setdefault(name, []).append(_value(child))
        else:
            document[name] = _value(child)
    return document


def as_xml(name: str, document: Mapping[str, Any]) -> bytes:
    _fill(root := Element(name), document)
    # A parser would read a bare carriage return as a line feed.
    return tostring(root, "unicode").replace("\r", "&#13;").encode(errors="surrogateescape")


def _value(element: Element) -> Any:
    if len(element) or name_of(element) == "Filter":
        return as_document(element)
    text = element.text or ""
    if name_of(element) == "ExpiredObjectDeleteMarker":
        return text == "true"
    return int(text) if name_of(element) in _NUMBERS and text.isdecimal() else text


def _fill(element: Element, document: Mapping[str, Any]) -> None:
    for name, values in document.items():
        for value in values if isinstance(values, list | tuple) else [values]:
            child = SubElement(element, name)
            if isinstance(value, Mapping):
                _fill(child, value)
            else:
                child.text = str(value).lower() if isinstance(value, bool) else str(value)
