"""The file that says whose disk a folder is."""

from pathlib import Path

import msgspec

from services.config.settings import NodeSettings
from services.errors import SetupError
from storagenode.filesystem.interface import Disk
from storagenode.folder.directories import CATALOG, CHUNKS

IDENTITY_FILE = "identity.json"
VERSION = 1


class Identity(msgspec.Struct, frozen=True):
    version: int
    store: str
    node: str
    disk: str


class _Versioned(msgspec.Struct):
    version: int


def new_identity(settings: NodeSettings, disk_id: str) -> bytes:
    return msgspec.json.encode(Identity(VERSION, settings.store_id, settings.id, disk_id)) + b"\n"


def find_identity(disk: Disk, folder: Path, settings: NodeSettings) -> Identity | None:
    """Raises SetupError unless the folder is this node's, or nobody's."""
    found = _read_identity(disk, str(folder / IDENTITY_FILE))
    if found is None:
        if any(_holds_files(disk, str(folder / top)) for top in (CHUNKS, CATALOG)):
            raise SetupError(
                f"{folder} holds chunks but no {IDENTITY_FILE}; "
                "put that file back, or empty the folder to start afresh"
            )
    elif found.store != settings.store_id:
        raise SetupError(
            f"{folder} belongs to store {found.store}, not to store {settings.store_id}"
        )
    elif found.node != settings.id:
        raise SetupError(f"{folder} is the disk of node {found.node}, not of {settings.id}")
    return found


def _read_identity(disk: Disk, path: str) -> Identity | None:
    try:
        content = disk.read_file(path)
        version = msgspec.json.decode(content, type=_Versioned).version
        if version != VERSION:
            raise SetupError(f"{path} has format {version}; this release reads {VERSION}")
        return msgspec.json.decode(content, type=Identity)
    except FileNotFoundError:
        return None
    except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise SetupError(f"cannot read {path}: {error}") from None


def _holds_files(disk: Disk, path: str) -> bool:
    try:
        names = disk.list_directory(path)
    except FileNotFoundError:
        return False
    except NotADirectoryError:
        return True
    return any(_holds_files(disk, f"{path}/{name}") for name in names)
