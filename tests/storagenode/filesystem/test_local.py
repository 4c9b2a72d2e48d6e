"""Syncs reach the medium on a system that has F_FULLFSYNC."""

import errno
import os
from types import SimpleNamespace

import pytest

from storagenode.filesystem import local
from tests.storagenode.nodes import Chunk

F_FULLFSYNC = 51


@pytest.fixture
def system(monkeypatch):
    """Lists the syncs that are asked for. Full ones fail with `error`, if that is set."""
    seen = SimpleNamespace(syncs=[], error=0)

    def fcntl(file, command):
        seen.syncs.append(command)
        if seen.error:
            raise OSError(seen.error, os.strerror(seen.error))

    stand_in = SimpleNamespace(**vars(local.fcntl) | {"fcntl": fcntl, "F_FULLFSYNC": F_FULLFSYNC})
    monkeypatch.setattr(local, "fcntl", stand_in)
    for name in ("fsync", "fdatasync"):
        monkeypatch.setattr(os, name, lambda file: seen.syncs.append("plain"), raising=False)
    return seen


async def test_every_sync_is_a_full_one(nodes, system):
    folder, name = nodes.open_folder("a"), Chunk().name
    assert set(system.syncs) == {F_FULLFSYNC}
    for change, syncs in [
        (lambda: folder.chunks.write(name, [b"bytes"]), 3),
        (lambda: folder.chunks.delete([name]), 1),
        (lambda: folder.ballast.grow(1 << 16, 1 << 16), 1),
        (folder.rewrite_mark, 1),
    ]:
        system.syncs.clear()
        change()
        assert system.syncs == [F_FULLFSYNC] * syncs


def test_a_plain_sync_stands_in_only_where_a_full_one_is_not_supported(system):
    system.error = errno.ENOTSUP
    local.LocalDisk().sync(0)
    assert system.syncs == [F_FULLFSYNC, "plain"]
    system.error = errno.EIO
    with pytest.raises(OSError, match="Input/output error"):
        local.LocalDisk().sync_data(0)
    assert system.syncs[2:] == [F_FULLFSYNC]
