"""Telling at start that a disk is not mounted, which an empty folder alone does not show."""

import os
import re
from pathlib import Path

from services.errors import SetupError
from storagenode.folder.identity import IDENTITY_FILE

FSTAB = Path("/etc/fstab")


def require_mounted(folder: Path) -> None:
    """Refuse to begin a new folder where the system's table says that a disk belongs."""
    if os.path.exists(folder / IDENTITY_FILE):
        return
    real = Path(os.path.realpath(folder))
    for point in _mount_points():
        if real.is_relative_to(point) and not os.path.ismount(point):
            raise SetupError(
                f"{FSTAB} has a disk at {point}, which is not mounted; "
                f"mount it, or take it out of that file to keep {folder} on the file system below"
            )


def _mount_points() -> list[str]:
    try:
        lines = os.fsdecode(FSTAB.read_bytes()).splitlines()
    except OSError:
        return []
    points = []
    for fields in map(str.split, lines):
        if len(fields) < 2 or fields[0].startswith("#") or not fields[1].startswith("/"):
            continue
        options = fields[3].split(",") if len(fields) > 3 else []
        if not {"bind", "rbind"} & set(options):  # `ismount` misses these within one device
            point = re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), fields[1])
            points.append(os.path.realpath(point))
    return points
