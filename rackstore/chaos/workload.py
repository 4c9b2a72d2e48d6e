"""The clients: a few threads that choose requests by their seeds, and pause between them."""

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from random import Random

from rackstore.chaos.contents import MIN_PART_BYTES, Contents
from rackstore.chaos.ledger import Ledger
from rackstore.chaos.model import ABSENT
from rackstore.chaos.recording_client import Marker, RecordingClient, Version

CLIENTS = 6
MEAN_PAUSE_SECONDS = 0.2
"""The load is there to be caught in the middle of things, and leaves the CPU to the store."""
RACERS = 3
FIRST_OBJECTS = 12

FOLDERS = {f"busy/{folder}/": [f"busy/{folder}/{n}" for n in range(6)] for folder in "abcd"}
BUSY_KEYS = [key for keys in FOLDERS.values() for key in keys]
"""Written over and over, the first ones most. Those under kept/ are written once, so that they
meet every later fault; those under raced/ are for conditional writes."""
RACED_KEYS = ["raced/0", "raced/1"]
VERSIONED_KEYS = ["0", "1", "2"]
RECENT_VERSIONS = 6
"""Only these are held, released and removed. What is left of them meets every later fault."""

Action = Callable[[RecordingClient, Random], None]


class Workload:
    def __init__(
        self, seed: int, clients: Sequence[RecordingClient], ledger: Ledger, contents: Contents
    ) -> None:
        self._seed, self._clients = seed, clients
        self._ledger, self._contents = ledger, contents
        self._kept: list[str] = []
        self._versions: list[Version] = []
        self._markers: list[Marker] = []
        self._numbers = itertools.count()
        self._stopping = threading.Event()
        self._gate = threading.Condition()
        self._writing, self._held = 0, False
        self._workers: list[Future[None]] = []
        self._threads = ThreadPoolExecutor(CLIENTS * (1 + RACERS), "client")
        self._reads: dict[Action, int] = {
            self._read: 30,
            self._read_range: 20,
            self._list: 4,
            self._read_version: 6,
        }
        self._writes: dict[Action, int] = {
            self._overwrite: 20,
            self._keep: 7,
            self._delete: 7,
            self._copy: 6,
            self._upload: 3,
            self._race: 3,
            self._add_version: 5,
            self._change_version: 6,
            self._mark_deleted: 2,
        }

    def start(self) -> None:
        """Returns once there is something for the first fault to harm."""
        random = Random(f"{self._seed}/first")
        for _ in range(FIRST_OBJECTS):
            self._keep(self._clients[0], random)
        self._mark_deleted(self._clients[0], random)
        self._workers = [self._threads.submit(self._work, number) for number in range(CLIENTS)]

    def stop(self) -> None:
        """Let no new request begin."""
        self._stopping.set()

    def join(self) -> None:
        self.stop()
        for worker in self._workers:
            worker.result()
        self._threads.shutdown()

    @contextmanager
    def without_writes(self) -> Iterator[None]:
        """Waits for the writes under way. Until the block ends, clients only read."""
        with self._gate:
            self._held = True
            self._gate.wait_for(lambda: not self._writing)
        try:
            yield
        finally:
            self._held = False

    def audit(self) -> None:
        """Read every key, version and final marker, and list the keys through each coordinator."""
        keys = [*BUSY_KEYS, *RACED_KEYS, *self._kept]
        for key, client in zip(keys, itertools.cycle(self._clients)):
            client.get(key, final=True)
        for version, client in zip(self._versions, itertools.cycle(self._clients)):
            client.get_version(version, final=True)
        for marker, client in zip(self._markers, itertools.cycle(self._clients)):
            client.audit_marker(marker)
        for client in self._clients:
            client.list("", keys)

    def _work(self, number: int) -> None:
        random = Random(f"{self._seed}/{number}")
        client = self._clients[number % len(self._clients)]
        actions, weights = zip(*(self._reads | self._writes).items(), strict=True)
        while not self._stopping.wait(random.expovariate(1 / MEAN_PAUSE_SECONDS)):
            action = random.choices(actions, weights)[0]
            with self._gate:
                writes = action in self._writes and not self._held
                self._writing += writes
            try:
                (action if writes or action in self._reads else self._read)(client, random)
            finally:
                with self._gate:
                    self._writing -= writes
                    self._gate.notify_all()

    def _read(self, client: RecordingClient, random: Random) -> None:
        client.get(self._any_key(random))

    def _read_range(self, client: RecordingClient, random: Random) -> None:
        key = self._any_key(random)
        data = self._contents.bytes_of(self._ledger.latest.get(key, ABSENT))
        client.get(key, self._contents.any_range(random, len(data or b"") or 1))

    def _list(self, client: RecordingClient, random: Random) -> None:
        client.list(*random.choice(list(FOLDERS.items())))

    def _overwrite(self, client: RecordingClient, random: Random) -> None:
        key = _busy_key(random)
        client.put(key, self._contents.whole(random, self._contents.any_size(random)))
        self._read_back(client, random, key)

    def _keep(self, client: RecordingClient, random: Random) -> None:
        content = self._contents.whole(random, self._contents.any_size(random))
        client.put(self._new_key(), content)

    def _delete(self, client: RecordingClient, random: Random) -> None:
        key = _busy_key(random)
        client.delete(key)
        self._read_back(client, random, key)

    def _copy(self, client: RecordingClient, random: Random) -> None:
        source = self._any_key(random)
        key = self._new_key() if random.random() < 0.3 else _busy_key(random)
        if (etag := self._ledger.latest.get(source)) and key != source:
            client.copy(source, etag, key)

    def _upload(self, client: RecordingClient, random: Random) -> None:
        sizes = [MIN_PART_BYTES + random.randrange(3)] if random.random() < 0.25 else []
        content = self._contents.in_parts(random, [*sizes, self._contents.any_size(random)])
        key = self._new_key() if random.random() < 0.3 else _busy_key(random)
        client.upload(key, content, complete=random.random() < 0.85)

    def _race(self, client: RecordingClient, random: Random) -> None:
        """Writes on one condition, at once and through different coordinators."""
        key = random.choice(RACED_KEYS)
        if random.random() < 0.3:
            client.delete(key)
        else:
            client.get(key)
        expected = self._ledger.latest.get(key, ABSENT)
        contents = [self._contents.whole(random, random.randint(16, 4096)) for _ in range(RACERS)]
        racers = itertools.cycle(self._reachable(client))
        puts = [self._threads.submit(next(racers).put, key, each, expected) for each in contents]
        if sum(put.result() for put in puts) == 1:
            self._ledger.count("race")

    def _add_version(self, client: RecordingClient, random: Random) -> None:
        key = random.choice(VERSIONED_KEYS)
        content = self._contents.whole(random, self._contents.any_size(random))
        if version := client.put_version(key, content, held=random.random() < 0.4):
            self._versions.append(version)
        if random.random() < 0.3:
            client.add_marker(key)

    def _mark_deleted(self, client: RecordingClient, random: Random) -> None:
        """On a key of its own, so that nothing can cover the marker."""
        key = f"marked/{next(self._numbers)}"
        content = self._contents.whole(random, random.randint(16, 4096))
        if client.put_version(key, content, held=False) and (marker := client.add_marker(key)):
            self._markers.append(marker)

    def _change_version(self, client: RecordingClient, random: Random) -> None:
        if self._versions:
            version = random.choice(self._versions[-RECENT_VERSIONS:])
            if random.random() < 0.5:
                client.remove(version)
            else:
                client.hold(version, on=random.random() < 0.5)

    def _read_version(self, client: RecordingClient, random: Random) -> None:
        if self._versions:
            client.get_version(random.choice(self._versions))

    def _read_back(self, client: RecordingClient, random: Random, key: str) -> None:
        """At once, and through another coordinator if there is one."""
        if random.random() < 0.4:
            self._reachable(client)[-1].get(key)

    def _reachable(self, own: RecordingClient) -> list[RecordingClient]:
        """A frozen coordinator holds up its own clients, and should leave the others working."""
        others = [each for each in self._clients if each is not own]
        return [own, *(v for v in others if self._ledger.owes(v.number, self._ledger.now()))]

    def _new_key(self) -> str:
        self._kept.append(key := f"kept/{next(self._numbers)}")
        return key

    def _any_key(self, random: Random) -> str:
        return random.choice(self._kept) if random.random() < 0.4 else _busy_key(random)


def _busy_key(random: Random) -> str:
    return BUSY_KEYS[int(len(BUSY_KEYS) * random.random() ** 2)]
