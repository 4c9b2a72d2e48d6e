"""The store's operator, who watches `status`, does what the manual says, and has mishaps."""

import asyncio
from dataclasses import asdict
from typing import Any

from rackcodes.registry import build_code
from services.errors import SetupError
from services.logs import log
from simulator.oracle.expiry import DAY_SECONDS
from simulator.oracle.judge import Judge
from simulator.play.api import Api
from simulator.play.timeline import NotPlayed
from simulator.scenario import BUCKETS, Event
from simulator.world.process import Process
from simulator.world.site import Site

WATCH_SECONDS = 1.0
MAX_NODES = 12
MAX_COPIES = 3


class Operator:
    def __init__(self, site: Site, api: Api, judge: Judge) -> None:
        self.retired: dict[str, None] = {}
        """Nodes that were drained, and then switched off and erased."""
        self.last_word = "the coordinator has not answered"
        """Of `status` or `recover`."""
        self.seen_healthy: Process | None = None
        self._site, self._api, self._judge = site, api, judge
        self._scheduler, self._coordinator = site.scheduler, site.coordinator
        self._catalog_copies: list[bytes] = []
        self._away_until = 0.0
        self._at_the_catalog = asyncio.Lock()

    async def make_buckets(self, code: str) -> None:
        """They are in the store's backups before anything else happens."""
        while not (status := await self.status()) or not status["healthy"]:
            await asyncio.sleep(0.1)
        for bucket in BUCKETS:
            answer = await self._api.ask("PUT", f"/{bucket}", headers={"x-rackstore-code": code})
            if answer.status != 200:
                raise SetupError(f"cannot make a bucket with {code}: {answer.body.decode()}")
        self._judge.logs.require_spread(build_code(code))
        while (await self.status())["unshipped_commits"]:
            await asyncio.sleep(WATCH_SECONDS)

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            status = await self.status()
            told = status and "rackstore recover" in (status["problem"] or "")
            if told and self._scheduler.now >= self._away_until:
                await self._recover()

    async def status(self) -> Any:
        """Whatever it says is held against the disks."""
        judge, asked_at, process = self._judge, self._scheduler.now, self._coordinator.process
        segments, unnoticed = list(judge.live.now.values()), judge.harm.unnoticed()
        status = await self._api.admin("GET", "status")
        if status is None or process is not self._coordinator.process:
            return None
        if self.last_word != (word := status["problem"] or "healthy"):
            self.last_word = word
            log("status", problem=word)
        if status["healthy"]:
            self.seen_healthy = process
            judge.live.trust()
            nodes = [node["id"] for node in status["nodes"] if node["role"] != "drained"]
            judge.said_healthy(segments, nodes, [*unnoticed, *judge.harm.unnoticed()])
        if not status["unshipped_commits"] and not judge.live.in_doubt:
            judge.live.loss.all_shipped_at = asked_at
        return status

    async def repair(self, event: Event | None = None) -> None:
        await self._api.admin("POST", "repair")

    async def collect(self, event: Event | None = None) -> None:
        strays = self._judge.strays
        strays.release()
        strays.collections += 1
        await self._api.admin("POST", "collect")
        strays.collections -= 1

    async def scrub(self, event: Event) -> None:
        started = self._scheduler.now
        if scrubbed := await self._api.admin("POST", "scrub"):
            self._judge.harm.scrubbed(started, but_for=scrubbed["unreachable_nodes"])

    async def grow(self, event: Event) -> None:
        if len(self._site.nodes) + event.amount > MAX_NODES:
            raise NotPlayed
        for _ in range(event.amount):
            self._site.add_node(event.target)
        await self.apply_topology()

    async def apply_topology(self) -> bool:
        nodes = [asdict(node) for node in self._site.topology.nodes]
        return bool(await self._api.admin("POST", "topology", {"nodes": nodes}))

    async def drain(self, event: Event) -> None:
        hosts, judge = self._site.nodes_of(event.target), self._judge
        nodes, asked_at = [host.name for host in hosts], self._scheduler.now
        if not hosts or judge.leaving.intersection(nodes):
            raise NotPlayed
        judge.leaving.update(nodes)
        answer = await self._api.admin_answer("POST", "drain", {"target": event.target})
        if answer.status in (404, 409):
            judge.leaving.difference_update(nodes)
            raise NotPlayed
        if answer.status == 200:
            judge.said_drained(nodes, asked_at)
            for host in hosts:
                self.retired[host.name] = None
                host.retire()

    async def end_drains(self) -> bool:
        """Call off those that failed, and repeat any that a lost catalog has forgotten."""
        for node in sorted(self._judge.leaving - self.retired.keys()):
            if not await self._api.admin("DELETE", f"drain/{node}"):
                return False
            self._judge.leaving.remove(node)
        status = await self.status()
        for node in status["nodes"] if status else ():
            if node["id"] in self.retired and node["role"] != "drained":
                await self._api.admin("POST", "drain", {"target": node["id"]})
                return False
        return status is not None

    async def recode(self, event: Event) -> None:
        bucket, _, code = event.target.partition("/")
        answer = await self._api.admin_answer("POST", "recode", {"bucket": bucket, "code": code})
        if answer.status == 400:
            raise NotPlayed

    async def days(self, event: Event) -> None:
        self._scheduler.skipped += event.amount * DAY_SECONDS

    def back_up(self, event: Event) -> None:
        named = self._coordinator in self._site.hosts_of(event.target)
        if not named or self._at_the_catalog.locked():
            return
        if copy := self._coordinator.copy_catalog():
            self._catalog_copies = [*self._catalog_copies, copy][-MAX_COPIES:]

    async def lose_catalog(self, event: Event) -> None:
        """With `seconds`, the coordinator is first started on the empty folder, and left so."""
        self._replace_catalog(None, event.seconds)
        if not event.seconds:
            await self._recover()

    async def old_catalog(self, event: Event) -> None:
        if not self._catalog_copies:
            raise NotPlayed
        self._replace_catalog(self._scheduler.random.choice(self._catalog_copies), event.seconds)

    def _replace_catalog(self, copy: bytes | None, seconds: float) -> None:
        if self._at_the_catalog.locked():
            raise NotPlayed
        with self._coordinator.kept_down():
            self._coordinator.kill()
            self._judge.catalog_replaced()
            self._coordinator.replace_catalog(copy)
        self._away_until = self._scheduler.now + seconds

    async def _recover(self) -> None:
        """It never accepts a loss, but tries again until the nodes that it needs are back."""
        async with self._at_the_catalog:
            with self._coordinator.kept_down():
                await self._coordinator.stop()
                self._judge.catalog_replaced()
                while not await self._try_to_recover():
                    await asyncio.sleep(2 * WATCH_SECONDS)

    async def _try_to_recover(self) -> bool:
        try:
            recovered = await self._coordinator.recover()
        except SetupError as refusal:
            self.last_word = f"recover refuses: {refusal}"
            log("not recovered", cause=str(refusal))
            if "can be read only up to" in str(refusal):
                self._judge.recovery_missed_commits()
            return "is up to date" in str(refusal)
        log("recovered", commit=recovered.commit, down=recovered.down_nodes)
        self._judge.catalog_recovered(recovered)
        return True
