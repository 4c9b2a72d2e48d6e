"""What commands print. Keys, names and messages stay text: no markup, no terminal controls."""

import json
import sys
from collections.abc import Collection, Iterable, Sequence


def plain(text: object) -> str:
    """One line, in which what cannot be printed is written as its escape."""
    line = str(text)
    if line.isprintable():
        return line
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)


def say(line: object = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(plain(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def note(line: str) -> None:
    print(plain(line), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    note("rackstore: " + " ".join(message.splitlines()))


def say_json(document: object) -> None:
    print(json.dumps(document, indent=2), flush=True)


def report(as_json: bool, document: object, *lines: str) -> None:
    """The document for programs, or the lines for people."""
    if as_json:
        say_json(document)
    else:
        for line in lines:
            say(line)


def table(rows: Iterable[Sequence[object]], right: Collection[int] = ()) -> list[str]:
    """Lines of aligned columns, never cut or wrapped. Columns in `right` are flush right."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if at in right else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]
