"""Which folder a running node has: it may be emptied, put back, unmounted or replaced."""

import logging
import threading
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from random import Random

from services.config.settings import NodeSettings
from services.errors import Refused, SetupError
from services.logs import log
from storagenode.disk.health import Health
from storagenode.filesystem.interface import Disk
from storagenode.folder.folder import Folder

LAST_WRITES_SECONDS = 2.0
"""How long a node that stops waits for changes under way. After that it leaves no seal."""


class Changes:
    """Counts the changes that are under way. Each is made within `with`."""

    def __init__(self, node: str) -> None:
        self.stopped = False
        self._node = node
        self._lock = threading.Lock()
        self._idle = threading.Condition(self._lock)
        self._under_way = 0

    def __enter__(self) -> None:
        with self._lock:
            self.refuse_if_stopped()
            self._under_way += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._under_way -= 1
            if self.stopped:
                self._idle.notify_all()

    def stop(self, seconds: float) -> bool:
        """Take no more. Returns whether those under way have ended in time."""
        with self._lock:
            self.stopped = True
            return self._idle.wait_for(lambda: not self._under_way, seconds)

    def refuse_if_stopped(self) -> None:
        if self.stopped:
            raise Refused(f"node {self._node} is stopping", self._node)


class FolderHolder:
    """Its methods block; threads may share it."""

    def __init__(
        self,
        settings: NodeSettings,
        disk: Disk,
        background: Executor,
        random: Random,
        health: Health,
    ) -> None:
        self._settings, self._disk, self._random = settings, disk, random
        self._background, self._health = background, health
        self.folder = Folder(settings, disk, random)
        """The last that was opened, which may no longer be there."""
        self.resumes = self.folder.resumes
        self._reopening = threading.Lock()
        self._unmounted = False
        self.changing = Changes(settings.id)
        """Around every change to the folder, so that none comes after its seal."""
        self._count_in_background()

    def current(self) -> Folder:
        """The folder, taken into use anew if it is not the one that was opened.

        Raises Refused if it must not be used, and OSError if the disk will not say.
        """
        if not self.folder.intact():
            with self._reopening:
                if not self.folder.intact():
                    self._reopen()
        return self.folder

    def stop(self, boot_id: str) -> None:
        """Take no more changes, seal the folder if it can be vouched for, and let go of it."""
        idle = self.changing.stop(LAST_WRITES_SECONDS)
        with suppress(OSError):
            if idle and not self._health.fault and self.folder.intact():
                self.folder.rewrite_mark(seal=boot_id)
        self.close()

    def close(self) -> None:
        """Let go of the folder as a crash would, and end the count of used bytes."""
        self.changing.stopped = True
        self.folder.close()

    def _reopen(self) -> None:
        self.changing.refuse_if_stopped()
        old = self.folder
        old.close()  # which also lets a lazy unmount finish
        self._refuse_if_unmounted(old)
        try:
            new = Folder(self._settings, self._disk, self._random, after=old, away=self._unmounted)
        except SetupError as error:
            raise Refused(str(error), self._settings.id) from None
        if new.disk_id == old.disk_id:
            log("disk mounted again", logging.WARNING, disk=new.disk_id)
        else:
            log("folder emptied or replaced", logging.WARNING, was=old.disk_id, disk=new.disk_id)
            self.resumes = ""
        self.folder, self._unmounted = new, False
        self._health.forget()
        self._count_in_background()

    def _refuse_if_unmounted(self, old: Folder) -> None:
        if Path(self._disk.mount_point(str(old.path))) not in Path(old.mount_point).parents:
            return
        cause = (
            f"the disk at {old.mount_point} has been unmounted, and {old.path} now leads to "
            "the file system below; mount it again, or a new disk in its place"
        )
        if not self._unmounted:
            log("disk unmounted", logging.ERROR, cause=cause)
        self._unmounted = True
        raise Refused(cause, self._settings.id)

    def _count_in_background(self) -> None:
        def count(folder: Folder) -> None:
            while not folder.closed and folder.chunks.count_next_directory():
                pass

        self._background.submit(count, self.folder)
