"""A surface as facts, one a line: `SUBJECT` or `SUBJECT: VALUE`.

A later surface is compatible if it has every earlier fact. The one exception is a subject that
ends in `requires`, whose value lists what a caller must give: that list may only shrink.
"""

from collections import defaultdict

REQUIRES = " requires"
_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string"}


class Facts:
    def __init__(self, text=""):
        self._values = defaultdict(set)
        for line in text.splitlines():
            subject, _, value = line.partition(": ")
            self.add(subject, value)

    def add(self, subject, value=""):
        self._values[subject].update([str(value)] if value != "" else [])

    def add_required(self, subject, names):
        self.add(subject + REQUIRES, f"({', '.join(names)})")

    def add_fields(self, subject, document, path=""):
        """The path and type of every field. Of a null, only that the field is there."""
        if isinstance(document, dict) and document:
            for name, value in document.items():
                self.add_fields(subject, value, f"{path}.{name}")
        elif isinstance(document, list) and document:
            for item in document:
                self.add_fields(subject, item, f"{path}[]")
        elif document is None:
            self.add(f"{subject} {path}".strip())
        else:
            kind = _JSON_TYPES.get(type(document), type(document).__name__)
            self.add(f"{subject} {path}".strip(), kind)

    def lines(self):
        return [
            f"{subject}: {value}" if value else subject
            for subject, values in sorted(self._values.items())
            for value in sorted(values) or [""]
        ]

    def broken_in(self, later):
        """The lines that no longer hold."""
        return [line for line in self.lines() if not later._keeps(*line.split(": ", 1))]

    def _keeps(self, subject, value=""):
        if subject not in self._values:
            return self._has_inside(subject, value)
        if subject.endswith(REQUIRES):
            return all(_names(now) <= _names(value) for now in self._values[subject])
        return not value or value in self._values[subject]

    def _has_inside(self, subject, value):
        """What was null or empty may have been filled."""
        openings = {"": (".", "[]"), "dict": (".", " ."), "list": ("[]", " []")}.get(value, ())
        starts = tuple(subject + opening for opening in openings)
        return any(other.startswith(starts) for other in self._values)


def _names(listed):
    return set(listed.strip("()").split(", ")) - {""}
