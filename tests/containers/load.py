"""The clients of `rackstore chaos`, on a store in containers."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from random import Random

from rackcodes import build_code
from rackstore import Client
from rackstore.chaos import model
from rackstore.chaos.contents import Contents
from rackstore.chaos.ledger import Ledger
from rackstore.chaos.recording_client import RecordingClient, make_buckets
from rackstore.chaos.workload import Workload

SEED = 1
STEADY_WRITES = 5
"""Writes have resumed with the first of this many in a row."""
GIVE_UP_SECONDS = 120


class Load(ExitStack):
    """Half of its clients go through the proxy, and the others each to one coordinator."""

    def __init__(self, proxy, coordinators, token, code):
        super().__init__()
        endpoints = [*coordinators, *[proxy] * len(coordinators)]
        self.ledger, self._contents = Ledger(len(endpoints) + 1), Contents(SEED, build_code(code))
        self._clients = [self._client(n, url, token, 60) for n, url in enumerate(endpoints)]
        self._hasty = self._client(len(endpoints), proxy, token, 3)
        self._workload = Workload(SEED, self._clients, self.ledger, self._contents)
        self._random, self._numbers, self._keys = Random(SEED), itertools.count(), []
        self._threads = self.enter_context(ThreadPoolExecutor())
        self._late_reads = []
        with Client(proxy, token) as client:
            make_buckets(client)
        self._workload.start()
        self.callback(self._workload.join)

    def wait_for_writes(self):
        """When the first of some writes in a row was acknowledged, by `time.monotonic`."""
        deadline, answered = time.monotonic() + GIVE_UP_SECONDS, []
        while len(answered) < STEADY_WRITES:
            assert time.monotonic() < deadline, "writes did not resume"
            self._keys.append(key := f"resumed/{next(self._numbers)}")
            acknowledged = self._hasty.put(key, self._contents.whole(self._random, 1000))
            answered = [*answered, time.monotonic()] if acknowledged else []
            time.sleep(0.2)
        return answered[0]

    def ask_for_the_latest(self, coordinator):
        """Its own rack has never heard of this write. A frozen one answers once it is thawed."""
        self._late_reads.append(
            self._threads.submit(self._clients[coordinator].get, self._keys[-1])
        )
        time.sleep(0.5)

    def findings(self):
        """Ends the load, and reads everything. A 503 during a fault is no finding."""
        self._workload.join()
        for read in self._late_reads:
            read.result()
        settled = self.ledger.now()
        self._workload.audit()
        for key in self._keys:
            self._clients[-1].get(key, final=True)
        found = [each for each in self.ledger.findings if each.kind != "refused"]
        return found + model.check(self.ledger.history, settled)

    def _client(self, number, endpoint, token, seconds):
        client = self.enter_context(Client(endpoint, token, timeout=seconds))
        return RecordingClient(number, client, self.ledger, self._contents)
