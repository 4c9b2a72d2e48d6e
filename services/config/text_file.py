"""Reading the small text files that people write by hand, however their editor saved them."""

import codecs
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from services.errors import SetupError

MAX_FILE_BYTES = 4 * 1024 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with no byte-order mark and with \\n between lines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise SetupError(f"{path} is larger than the limit of {MAX_FILE_BYTES} bytes")
    try:
        text = data.decode(_encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SetupError(f"{path}: line {line} is not Unicode text; save it as UTF-8") from None
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise SetupError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise SetupError("not valid TOML: it is nested too deeply") from None


def known_keys(table: object, known: Collection[str], where: str) -> dict[str, Any]:
    """A TOML table with its keys in lower case and `_` for `-`. Any other key is refused."""
    if not isinstance(table, dict):
        raise SetupError(f"{where} must be a table with keys among {', '.join(known)}")
    found: dict[str, Any] = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        if key not in known:
            raise SetupError(f"{where} has no key {written[:40]!r}; it takes {', '.join(known)}")
        if key in found:
            raise SetupError(f"{where} gives {key} twice")
        found[key] = value
    return found


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if data[1:2] == b"\0" else "utf-8"
