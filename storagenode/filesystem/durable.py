"""The ways in which the node makes files last."""

from os.path import dirname

from storagenode.filesystem.interface import Disk


def sync_path(disk: Disk, path: str) -> None:
    """Make a file's content, or a directory's entries, durable."""
    file = disk.open(path)
    try:
        disk.sync(file)
    finally:
        disk.close(file)


def replace_file(disk: Disk, path: str, content: bytes) -> None:
    """After a crash the file is as it was, or has all of `content`."""
    draft = f"{path}.new"
    disk.write_file(draft, content)
    sync_path(disk, draft)
    disk.rename(draft, path)
    sync_path(disk, dirname(path))


def make_directories(disk: Disk, path: str) -> None:
    """Make a directory and any that are missing above it, durably."""
    missing = not exists(disk, path)
    if missing:
        make_directories(disk, dirname(path))
    disk.make_directory(path, exist_ok=True)  # This also refuses a file that has the name.
    if missing:
        sync_path(disk, dirname(path))


def exists(disk: Disk, path: str) -> bool:
    try:
        disk.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True
