"""Reading and writing S3's XML."""

import re
import time
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml.ElementTree import DefusedXMLParser

from coordinator.namespace.errors import shown
from coordinator.s3.errors import ErrorCode, S3Error, unsupported

MAX_DOCUMENT_BYTES = 8 * 1024 * 1024
MAX_DEPTH = 8
MAX_ELEMENTS = 100_000

NAMESPACE = "http://s3.amazonaws.com/doc/2006-03-01/"
OWNER = "rackstore"

_SPECIAL = re.compile(r'[&<>"\x00-\x1f\x85\u2028\ufffe\uffff]')
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}


class Shape:
    """What an element may hold. A child that is given by its name alone holds text.

    `no_effect` and `refused` name, as words, the children that S3 knows and that are not honoured.
    """

    def __init__(
        self,
        tag: str,
        *children: "Shape | str",
        no_effect: str = "",
        refused: str = "",
        repeats: bool = False,
    ) -> None:
        self.tag, self.repeats = tag, repeats
        shapes = [Shape(child) if isinstance(child, str) else child for child in children]
        self.children: dict[str, Shape] = {shape.tag: shape for shape in shapes}
        self.no_effect, self.refused = no_effect.split(), refused.split()

    def require(self, element: Element) -> None:
        """Raises if `element` says anything that its reader would pass over."""
        seen = set()
        for child in element:
            if shape := self.children.get(child.tag):
                if child.tag in seen and not shape.repeats:
                    raise malformed(f"a {self.tag} element has more than one {child.tag}")
                seen.add(child.tag)
                shape.require(child)
            elif child.tag in self.refused:
                if "".join(child.itertext()).strip():
                    raise unsupported(f"the element {child.tag} in {self.tag}")
            elif child.tag not in self.no_effect:
                raise malformed(f"a {self.tag} element cannot hold {shown(child.tag)}")


def escape(text: str) -> str:
    return _SPECIAL.sub(_escaped, text)


def printable(text: str) -> str:
    """With U+FFFD for each character that XML cannot hold, even escaped."""
    return _NOT_IN_XML.sub("\ufffd", text)


def leaf(name: str, value: str | int | None) -> str:
    """An element that holds text, or nothing at all for None."""
    if value is None:
        return ""
    if isinstance(value, str):
        return f"<{name}>{escape(value)}</{name}>"
    return f"<{name}>{str(value).lower()}</{name}>"


def branch(name: str, *children: str) -> str:
    """An element that holds what `leaf` and `branch` have made."""
    return f"<{name}>{''.join(children)}</{name}>"


def document(name: str, *children: str) -> bytes:
    attributes = "" if name in ("Error", "PostResponse") else f' xmlns="{NAMESPACE}"'
    root = f"<{name}{attributes}>{''.join(children)}</{name}>"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}'.encode()


def timestamp(seconds: float) -> str:
    """In whole seconds, so that a listing agrees with Last-Modified."""
    return time.strftime("%Y-%m-%dT%H:%M:%S.000Z", time.gmtime(seconds))


def fine_timestamp(seconds: float) -> str:
    """With milliseconds, for versions: rclone tells those of one key apart by their times."""
    return timestamp(seconds).replace(".000", f".{int(seconds % 1 * 1000):03d}")


def owner(name: str = "Owner") -> str:
    """A store has no accounts, so everything has the same owner."""
    return branch(name, leaf("ID", OWNER), leaf("DisplayName", OWNER))


def parse(body: bytes, name: str) -> Element:
    """The tree of a document with this root, its tags without their namespaces."""
    parser = DefusedXMLParser(target=_BoundedBuilder(), forbid_dtd=True)
    try:
        parser.feed(body)
        root: Element = parser.close()
    except (ParseError, ValueError, LookupError) as error:
        cause = error if isinstance(error, ParseError) else "it has a DTD or an unknown encoding"
        raise malformed(f"the body is not the XML document {name}: {cause}") from None
    if root.tag != name:
        raise malformed(f"the body is not the XML document {name}")
    return root


def required_text(element: Element, name: str) -> str:
    text = element.findtext(name)
    if text is None:
        raise malformed(f"a {element.tag} element has no {name}")
    return text


def malformed(message: str) -> S3Error:
    return S3Error(ErrorCode.MalformedXML, message)


def _escaped(match: re.Match[str]) -> str:
    return _ENTITIES.get(match[0]) or f"&#{ord(match[0])};"


class _BoundedBuilder(TreeBuilder):
    _depth = _elements = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._depth += 1
        self._elements += 1
        if self._depth > MAX_DEPTH or self._elements > MAX_ELEMENTS:
            raise malformed(f"XML may be {MAX_DEPTH} deep and have {MAX_ELEMENTS} elements")
        return super().start(tag.rpartition("}")[2], {})

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])
