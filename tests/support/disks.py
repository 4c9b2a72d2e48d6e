"""Real disks that misbehave: file modes that bind even root, and small file systems."""

import inspect
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.stores import customised


def obey_file_modes():
    """Give up root's power to ignore file modes, in this thread and all that it starts or runs.

    It is a `prepare` for `Nodes.start`. Its source is also run alone, and so has its own imports.
    """
    import ctypes
    import os

    if os.geteuid() != 0:
        return
    libc = ctypes.CDLL(None, use_errno=True)
    pr_capbset_drop, version_3 = 24, 0x20080522
    header, sets = (ctypes.c_uint32 * 2)(version_3, 0), (ctypes.c_uint32 * 6)()
    results = [libc.capget(header, sets)]
    for capability in (1, 2):  # CAP_DAC_OVERRIDE and CAP_DAC_READ_SEARCH
        libc.prctl(pr_capbset_drop, ctypes.c_ulong(capability), 0, 0, 0)
        for index in range(3):  # effective, permitted, inheritable
            sets[index] &= ~(1 << capability)
    if any([*results, libc.capset(header, sets)]):
        raise OSError(ctypes.get_errno(), "cannot drop capabilities")


def obeying_file_modes(folder):
    """The `env` of a `LocalStore` whose processes all obey file modes. It makes `folder`."""
    return customised(folder, f"{inspect.getsource(obey_file_modes)}\nobey_file_modes()\n")


@contextmanager
def with_mode(mode, *paths):
    """Give files or directories a mode for a while. A running node may remove some."""
    before = {}
    try:
        for path in paths:
            with suppress(FileNotFoundError):
                before[path] = path.stat().st_mode
                path.chmod(mode)
        assert before or not paths, f"none of {paths} exists"
        yield
    finally:
        for path, old in before.items():
            with suppress(FileNotFoundError):
                path.chmod(old)


class SmallDisk:
    """A tmpfs at `path`, for the length of a `with`. Skips the test where it cannot be mounted.

    It is also mounted at `spare`, so it keeps its files while it is away from `path`.
    """

    def __init__(self, path, size_bytes, spare=None):
        self.path, self._size_bytes = Path(path), size_bytes
        self.spare = Path(spare or self.path.with_name(f".{self.path.name}-{id(self):x}"))
        self._mounted = False

    def __enter__(self):
        if sys.platform != "linux":
            pytest.skip("a small file system needs Linux's tmpfs")
        self.path.mkdir(parents=True, exist_ok=True)
        self.spare.mkdir(parents=True)
        try:
            _run("mount", "-t", "tmpfs", "-o", f"size={self._size_bytes}", "tmpfs", self.spare)
        except OSError as error:
            pytest.skip(f"cannot mount a tmpfs: {error}")
        try:
            self.mount()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        try:
            if self._mounted:
                self.unmount()
        finally:
            _run("umount", "--lazy", self.spare)
            self.spare.rmdir()

    def mount(self):
        _run("mount", "--bind", self.spare, self.path)
        self._mounted = True

    def unmount(self):
        """Lazily, since a running node has files open."""
        _run("umount", "--lazy", self.path)
        self._mounted = False

    def remount(self, mode):
        """As "ro" or "rw". The first fails if a file is open for writing just then."""
        _run("mount", "-o", f"remount,{mode}", self.spare)

    def fill(self):
        """Take every free byte, as another program might. Returns the file that has them."""
        filler = self.spare / "filler"
        with filler.open("ab", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(1 << 20))
        return filler

    @property
    def free_bytes(self):
        status = os.statvfs(self.spare)
        return status.f_bavail * status.f_frsize


@contextmanager
def on_small_disks(store, size_bytes, nodes=None):
    """Run a stopped `LocalStore` with these nodes, or all, each on a `SmallDisk`, given by id.

    A store that is new is first started once, since `up` makes none in a folder that has nodes.
    """
    if not (store.dir / "nodes").exists():
        store.start()
        store.stop()
    with ExitStack() as stack:
        disks = {}
        for node in nodes or sorted(os.listdir(store.dir / "nodes")):
            folder, aside = store.dir / "nodes" / node, store.dir.with_name(f"aside-{node}")
            folder.rename(aside)
            spare = store.dir.with_name(f"spare-{node}")
            disks[node] = stack.enter_context(SmallDisk(folder, size_bytes, spare))
            shutil.copytree(aside, folder, dirs_exist_ok=True)
            shutil.rmtree(aside)
        with store:
            yield disks


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise OSError(done.stderr.strip())
