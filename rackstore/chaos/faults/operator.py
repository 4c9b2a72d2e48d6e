"""The operator: grows, drains and recodes a store while it is being broken."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial

from rackstore.chaos.faults.hardware import Hardware
from rackstore.chaos.faults.patience import insist, may_pass
from rackstore.chaos.recording_client import BUCKET
from rackstore.chaos.schedule import Fault
from rackstore.client import Client
from rackstore.errors import RackstoreError
from services.config.topology import Topology

JOB_SECONDS = 1800
"""A drain or a recode that takes longer is taken to hang."""


@dataclass(frozen=True)
class _Job:
    change: Fault
    first_try: Future[None]


class Operator:
    def __init__(self, client: Client, hardware: Hardware, spares: Topology) -> None:
        self._client, self._hardware, self._spares = client, hardware, spares
        self._thread = ThreadPoolExecutor(1, "operator")
        self._job: _Job | None = None

    def close(self) -> None:
        self._thread.shutdown(wait=False)

    def begin(self, change: Fault) -> None:
        """Returns while the data is still on its way, so that faults meet it there."""
        if change.mode == "grow":
            self._grow(change.target)
        else:
            self._job = _Job(change, self._thread.submit(self._run, change))

    def finish(self) -> None:
        """Once the faults are over. A job that they cut short is run again."""
        job, self._job = self._job, None
        if job is None:
            return
        try:
            job.first_try.result()
        except RackstoreError as error:
            if not may_pass(error):
                raise
            insist(partial(self._run, job.change))
        if job.change.mode == "drain":
            # It has said that nothing on these disks is needed, and is taken at its word.
            insist(partial(self._client.fail, job.change.target, "wipe"))
            insist(partial(self._client.restore, job.change.target))

    def _grow(self, target: str) -> None:
        """Drained nodes join again, empty, so that a long run does not pile up processes."""
        if self._hardware.nodes(target):
            insist(partial(self._client.undo_drain, target))
            return
        more = Topology(tuple(self._spares.within(target)))
        added = insist(partial(self._hardware.install, more)).within(target)
        insist(lambda: self._client.add_nodes(map(asdict, added)))

    def _run(self, change: Fault) -> None:
        if change.mode == "drain":
            body = {"target": change.target}
        else:
            body = {"bucket": BUCKET, "code": change.target}
        self._client.admin("POST", change.mode, body, timeout=JOB_SECONDS)
