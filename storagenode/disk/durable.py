"""The ways in which the node makes files last."""

import os
from collections.abc import Sequence
from pathlib import Path

from services.http.client import Bytes

_MAX_WRITE_PARTS = 1024


def sync(path: str | Path) -> None:
    """Make a file's content, or a directory's entries, durable."""
    file = os.open(path, os.O_RDONLY)
    try:
        os.fsync(file)
    finally:
        os.close(file)


def write_all(file: int, parts: Sequence[Bytes]) -> None:
    """Write the parts one after another, without joining them."""
    for at in range(0, len(parts), _MAX_WRITE_PARTS):
        batch = parts[at : at + _MAX_WRITE_PARTS]
        written = os.writev(file, batch)
        for part in batch:
            done = min(written, len(part))
            written -= done
            while done < len(part):
                done += os.write(file, memoryview(part)[done:])


def replace_file(path: Path, content: bytes) -> None:
    """After a crash the file is as it was, or has all of `content`."""
    draft = path.with_name(f"{path.name}.new")
    draft.write_bytes(content)
    sync(draft)
    draft.replace(path)
    sync(path.parent)
