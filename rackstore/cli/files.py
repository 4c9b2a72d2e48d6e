"""The local side of transfers: files that appear whole, and trees that keys cannot leave."""

import contextlib
import os
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from rackstore.errors import RackstoreError
from rackstore.terminal.output import warn

_FOLDER = os.O_RDONLY | os.O_DIRECTORY


def files_under(folder: Path) -> Iterator[Path]:
    """Regular files and links to them. Anything else is named on standard error and left out."""
    waiting = [folder]
    while waiting:
        for path in sorted(waiting.pop().iterdir()):
            if path.is_file():
                yield path
            elif path.is_dir() and not path.is_symlink():
                waiting.append(path)
            else:
                warn(f"left out {path}, which is neither a file nor a folder of this tree")


@contextlib.contextmanager
def writing(destination: str) -> Iterator[IO[bytes]]:
    """Standard output for `-`, a device or pipe as it is, and a file through a temporary one."""
    path = Path(destination)
    if destination in ("-", "/dev/stdout"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif path.exists() and not path.is_file():
        with path.open("wb") as file:
            yield file
    else:
        path = path.resolve()
        with _opened(path.parent, []) as folder, _replacing(folder, path.name) as file:
            yield file


@contextlib.contextmanager
def writing_inside(root: Path, name: str) -> Iterator[IO[bytes]]:
    """The file at `name` under `root`, reached through no symbolic link."""
    *folders, last = _parts(name)
    with _opened(root, folders) as folder, _replacing(folder, last) as file:
        yield file


def make_inside(root: Path, name: str) -> None:
    """The folder at `name` under `root`."""
    with _opened(root, _parts(name)):
        pass


def _parts(name: str) -> list[str]:
    parts = name.split("/")
    if "\0" in name or {"", ".", ".."} & set(parts):
        raise RackstoreError("its key is not a plain path inside the folder")
    return parts


@contextlib.contextmanager
def _opened(root: Path, parts: Iterable[str]) -> Iterator[int]:
    """Each step opens a name in a folder that is already open, so no link can be slipped in."""
    folder = os.open(root, _FOLDER)
    try:
        for part in parts:
            with contextlib.suppress(FileExistsError):
                os.mkdir(part, dir_fd=folder)
            if not stat.S_ISDIR(os.lstat(part, dir_fd=folder).st_mode):
                raise RackstoreError(f"{part!r} is there already, as a link or a file")
            outer, folder = folder, os.open(part, _FOLDER | os.O_NOFOLLOW, dir_fd=folder)
            os.close(outer)
        yield folder
    finally:
        os.close(folder)


@contextlib.contextmanager
def _replacing(folder: int, name: str) -> Iterator[IO[bytes]]:
    """The name gets the new file only if the block succeeds, and keeps its permissions."""
    temporary = f".rackstore-{secrets.token_hex(8)}.part"
    descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666, dir_fd=folder)
    try:
        with open(descriptor, "wb") as file:
            with contextlib.suppress(FileNotFoundError):
                old = os.lstat(name, dir_fd=folder).st_mode
                if stat.S_ISDIR(old):
                    raise RackstoreError(f"{name!r} is there already, as a folder")
                if stat.S_ISREG(old):
                    os.fchmod(descriptor, old & 0o777)
            yield file
        os.replace(temporary, name, src_dir_fd=folder, dst_dir_fd=folder)
    except BaseException:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary, dir_fd=folder)
        raise
