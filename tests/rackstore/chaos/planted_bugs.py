"""A prelude that gives a forked store the bug that PLANTED_BUG names."""

import os
import threading


def acknowledge_early():
    """Nodes acknowledge a chunk at once and store it later, which the crash does not wait for."""
    from storagenode.folder.directories import ChunkDirectories

    write = ChunkDirectories.write

    def write_later(*args):
        timer = threading.Timer(600, write, args)
        timer.daemon = True
        timer.start()

    ChunkDirectories.write = write_later


def skip_checksum():
    """Nodes send what their disks hold without verifying it."""
    from storagenode.disk.chunkfile import ChunkFile

    read_spans = ChunkFile.read_spans
    ChunkFile._read_pieces = lambda self, start, stop: self._read(
        len(self.head) + start, stop - start
    )
    ChunkFile.read_spans = lambda self, spans: read_spans(self, spans)._replace(checksum=None)


def skip_fsync():
    """No sync of a node reaches the system."""
    os.fsync = os.fdatasync = lambda file: None


def rubbish_backups():
    """Every backup of the catalog is stored with sound checksums, and is noise."""
    import io

    from coordinator.backup.storing import BackupWriter

    store = BackupWriter.store
    BackupWriter.store = lambda self, stream, *rest, **more: store(
        self, io.BytesIO(os.urandom(stream.seek(0, io.SEEK_END))), *rest, **more
    )


globals()[os.environ["PLANTED_BUG"]]()
