"""Progress bars, on standard error and only where that is a terminal."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rackstore.errors import RackstoreError
from rackstore.terminal.output import plain

if TYPE_CHECKING:
    from rackstore.client import Client

POLL_SECONDS = 0.25


class Bar(contextlib.AbstractContextManager["Bar"]):
    """Bytes done out of a total, if that is known. Any thread may move it."""

    def __init__(self, label: str, total_bytes: int | None = None) -> None:
        self._progress = None
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._progress = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.DownloadColumn(),
                progress.TransferSpeedColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._progress.add_task(plain(label), total=total_bytes)
            self._progress.start()

    def __exit__(self, *_: object) -> None:
        if self._progress:
            self._progress.stop()

    def advance(self, size_bytes: int) -> None:
        if self._progress:
            self._progress.advance(self._task, size_bytes)

    def set(self, done_bytes: int, total_bytes: int) -> None:
        if self._progress:
            self._progress.update(self._task, completed=done_bytes, total=total_bytes or None)


@contextlib.contextmanager
def following(client: "Client", kind: str) -> Iterator[None]:
    """While the block runs, show the store's job of this kind, or else its latest."""
    if not sys.stderr.isatty():
        yield
        return
    over = threading.Event()

    def follow() -> None:
        while not over.wait(POLL_SECONDS):
            with contextlib.suppress(RackstoreError):  # the job's own request will report it
                jobs = client.jobs()
                for job in [job for job in jobs if job["kind"] == kind] or jobs[-1:]:
                    bar.set(job["done_bytes"], job["total_bytes"])

    with Bar(kind) as bar:
        threading.Thread(target=follow, daemon=True).start()
        try:
            yield
        finally:
            over.set()
