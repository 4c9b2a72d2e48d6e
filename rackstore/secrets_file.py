"""A store's secrets, in a TOML file or in RACKSTORE_* variables."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path

import tomli_w

from rackstore.private_file import write_private
from services.config.settings import Secrets
from services.config.text_file import known_keys, parse_toml, read_text
from services.errors import SetupError

VERSION = 1
ALL = tuple(field.name for field in fields(Secrets))
FOR_NODES = ("store_id", "node_secret")

_STORE_ID = re.compile("[0-9a-f]{32}")
_SECRET = re.compile("[A-Za-z0-9+/=._~-]{16,256}")


def write_secrets(path: Path, secrets: Secrets, names: Sequence[str] = ALL) -> None:
    """Never replaces a file: a store's chunks cannot be read under another id."""
    values = {name: value for name, value in asdict(secrets).items() if name in names}
    try:
        write_private(path, tomli_w.dumps({"version": VERSION, **values}), replace=False)
    except FileExistsError:
        raise SetupError(f"{path} exists already, and secrets are never overwritten") from None
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}") from None


def read_secrets(
    path: Path | None, names: Sequence[str] = ALL, environment: Mapping[str, str] = os.environ
) -> Secrets:
    """The named secrets, each from the file if it is there, or else from the environment.

    The others are left empty.
    """
    table = _read_table(path) if path else {}
    found = dict.fromkeys(ALL, "")
    for name in names:
        variable = f"RACKSTORE_{name.upper()}"
        value = table.get(name, environment.get(variable))
        if value is None:
            raise SetupError(
                f"{path} has no {name}"
                if path
                else f"no {name}: give --secrets FILE (see `rackstore secrets`) or set {variable}"
            )
        found[name] = _checked(name, value)
    return Secrets(**found)


def _read_table(path: Path) -> dict[str, object]:
    text = read_text(path)
    try:
        table = known_keys(parse_toml(text), ("version", *ALL), "a secrets file")
    except SetupError as error:
        raise SetupError(f"{path}: {error}") from None
    if table.get("version", VERSION) != VERSION:
        raise SetupError(f"{path}: this release reads secrets of version {VERSION} only")
    return table


def _checked(name: str, value: object) -> str:
    text = value.strip() if isinstance(value, str) else ""
    if name == "store_id":
        if not _STORE_ID.fullmatch(text.lower()):
            raise SetupError("store_id must be 32 hex digits")
        return text.lower()
    if not _SECRET.fullmatch(text):
        raise SetupError(f"{name} must be 16 to 256 letters, digits or any of +/=._~-")
    return text
