"""What a power cut would lose, played out at a crash point or on a signal.

Killing a process loses nothing that it has handed to the kernel, so by itself it cannot show a
missing fsync. This watches the system calls, and at the crash takes back whatever no fsync has
covered. It knows nothing of the code that makes the calls, and is installed only if a cut may come.
"""

import fcntl
import os
import posix
import shutil
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from services.faults.crash import POWER_CUT_SIGNAL
from storagenode.folder.commit_log import LOG_FILE
from storagenode.folder.mark import MARK_FILE


class _Change(NamedTuple):
    inode: int
    """The file or directory whose fsync makes the change last."""
    lose: Callable[[], object]


class PowerCut:
    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._lock = threading.RLock()
        self._unsynced: list[_Change] = []

    def watch(self) -> None:
        for name, watcher in (
            ("open", self._open),
            ("mkdir", self._mkdir),
            ("unlink", self._unlink),
            ("replace", self._replace),
            ("pwrite", self._pwrite),
        ):
            setattr(os, name, partial(watcher, getattr(os, name)))
        for name in ("fsync", "fdatasync"):
            # Whatever has been put in the place of the system's own call proves nothing.
            if hasattr(posix, name) and getattr(os, name) is getattr(posix, name):
                setattr(os, name, partial(self._sync, getattr(posix, name)))
        if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
            setattr(fcntl, "fcntl", partial(self._fcntl, fcntl.fcntl, full_sync))  # noqa: B010

    def strike_on_signal(self) -> None:
        """Call it before there are other threads, so that they leave the signal to this one."""

        def wait() -> None:
            signal.sigwait({POWER_CUT_SIGNAL})
            try:
                self.strike()
            finally:
                os.kill(os.getpid(), signal.SIGKILL)

        signal.pthread_sigmask(signal.SIG_BLOCK, {POWER_CUT_SIGNAL})
        threading.Thread(target=wait, name="power-cut", daemon=True).start()

    def strike(self) -> None:
        """Lose what is unsynced. The lock is kept, so no other thread finishes a sync after it."""
        self._lock.acquire()
        for change in self._unsynced[::-1]:
            with suppress(OSError):
                change.lose()

    def _open(self, call: Callable[..., int], path: str, flags: int, *rest: Any, **kw: Any) -> int:
        with self._lock:
            file = call(path, flags, *rest, **kw)
            if flags & os.O_EXCL and self._inside(path):
                inode = os.fstat(file).st_ino
                self._unsynced.append(_Change(inode, partial(_tear, path, inode)))
                self._note_entry(path, partial(self._drop_unless_torn, path, inode))
            return file

    def _mkdir(self, call: Callable[..., None], path: str, *rest: Any, **kw: Any) -> None:
        with self._lock:
            call(path, *rest, **kw)
            if self._inside(path):
                self._note_entry(path, partial(shutil.rmtree, path))

    def _unlink(self, call: Callable[..., None], path: str, **kw: Any) -> None:
        with self._lock:
            content = Path(path).read_bytes() if self._inside(path) else None
            call(path, **kw)
            if content is not None:
                self._note_entry(path, partial(Path(path).write_bytes, content))

    def _replace(self, call: Callable[..., None], path: str, to: str, **kw: Any) -> None:
        with self._lock:
            inside = self._inside(path)
            replaced = Path(to).read_bytes() if inside and os.path.isfile(to) else None
            call(path, to, **kw)
            if inside:
                self._note_entry(path, partial(_move_back, path, to, replaced))

    def _pwrite(self, call: Callable[..., int], file: int, data: bytes, offset: int) -> int:
        for path in (self._folder / MARK_FILE, self._folder / LOG_FILE):
            with self._lock, suppress(FileNotFoundError):
                if os.path.samestat(status := os.fstat(file), os.stat(path)):
                    garble = partial(_garble, path, offset, len(data) // 2)
                    self._unsynced.append(_Change(status.st_ino, garble))
        return call(file, data, offset)

    def _fcntl(self, call: Callable[..., Any], full_sync: int, file: int, *rest: Any) -> Any:
        if rest != (full_sync,):
            return call(file, *rest)
        return self._sync(lambda file: call(file, full_sync), file)

    def _sync(self, call: Callable[[int], None], file: int) -> None:
        inode = os.fstat(file).st_ino
        with self._lock:
            covered = [change for change in self._unsynced if change.inode == inode]
        call(file)
        with self._lock:
            self._unsynced = [change for change in self._unsynced if change not in covered]

    def _inside(self, path: str) -> bool:
        return self._folder in Path(path).parents

    def _note_entry(self, path: str, lose: Callable[[], object]) -> None:
        self._unsynced.append(_Change(os.stat(os.path.dirname(path)).st_ino, lose))

    def _drop_unless_torn(self, path: str, inode: int) -> None:
        """A torn file is the harder thing to come back to, so it keeps its name."""
        if all(change.inode != inode for change in self._unsynced):
            os.remove(path)


def _tear(path: str, inode: int) -> None:
    status = os.stat(path)
    if status.st_ino == inode:
        os.truncate(path, status.st_size // 2)


def _move_back(path: str, to: str, replaced: bytes | None) -> None:
    os.rename(to, path)
    if replaced is not None:
        Path(to).write_bytes(replaced)


def _garble(path: Path, offset: int, count: int) -> None:
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * count)
