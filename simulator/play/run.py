"""Playing a scenario from its first event to the store's healing."""

import asyncio
import os
import tempfile
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from random import Random

from services.config.settings import Tuning
from services.logs import log
from simulator.oracle.expiry import DAY_SECONDS
from simulator.oracle.findings import Excuse, Excused, Rule, Violation
from simulator.oracle.judge import Judge
from simulator.play.api import USER, Api
from simulator.play.audits import Auditor
from simulator.play.clients import Clients
from simulator.play.damage import Damage
from simulator.play.lifecycle import Lifecycle
from simulator.play.logs import crash, watching_logs
from simulator.play.operator import Operator
from simulator.play.outages import Outages
from simulator.play.timeline import NotPlayed, Timeline
from simulator.scenario import FAULTS, Event, Kind, Scenario
from simulator.world.entropy import seeded
from simulator.world.process import Process
from simulator.world.shortcuts import migrated_once
from simulator.world.site import Site

MEMORY_FOLDER = "/dev/shm"
"""Where there is one, SQLite's syncs cost nothing."""
LAST_ANSWER_SECONDS = 180
"""After the last event, for all that the events have begun to end."""


@dataclass(frozen=True)
class Result:
    scenario: Scenario
    played: Counter[Kind]
    events_begun: int
    rule: Rule | None
    """The one that was broken."""
    detail: str
    excuse: Excuse | None
    trace: str
    """A digest of every message and its time."""
    virtual_seconds: float
    cpu_seconds: float
    log: list[str] | None

    @property
    def faults(self) -> int:
        return sum(self.played[kind] for kind in FAULTS)


def play(scenario: Scenario, keep_log: bool = False) -> Result:
    started, random = time.process_time(), Random(scenario.seed)
    lines: list[str] | None = [] if keep_log else None
    parent = MEMORY_FOLDER if os.access(MEMORY_FOLDER, os.W_OK) else None
    with (
        tempfile.TemporaryDirectory(prefix="rackstore-simulator-", dir=parent) as folder,
        migrated_once(),
        seeded(Random(random.random())),
        watching_logs(lines),
    ):
        run = _Run(scenario, random, Path(folder))
        finding = run.to_the_end()
    return Result(
        scenario=scenario,
        played=run.played,
        events_begun=run.events_begun,
        rule=finding.rule if isinstance(finding, Violation) else None,
        detail=str(finding or ""),
        excuse=finding.excuse if isinstance(finding, Excused) else None,
        trace=run.site.network.trace.hexdigest(),
        virtual_seconds=run.site.scheduler.now,
        cpu_seconds=time.process_time() - started,
        log=lines,
    )


class _Run:
    def __init__(self, scenario: Scenario, random: Random, folder: Path) -> None:
        tuning = Tuning(
            grace_seconds=scenario.grace_seconds,
            repair_rate=scenario.repair_rate,
            inline_bytes=scenario.inline_bytes,
            scrub_seconds=DAY_SECONDS,
        )
        self.played: Counter[Kind] = Counter()
        self.events_begun = 0
        self.site = site = Site(random, folder, tuning, scenario.heal)
        self._scenario, self._user = scenario, Process(USER, site.scheduler)
        self._timeline = timeline = Timeline(site.scheduler)
        self._judge, api = Judge(site), Api(site)
        clients = Clients(api, self._judge, site.scheduler)
        outages = Outages(site, self._judge.harm, timeline)
        self._damage = damage = Damage(site, self._judge, timeline)
        self._operator = operator = Operator(site, api, self._judge)
        self._auditor = Auditor(site, api, self._judge, clients, operator)
        self._actions: dict[Kind, Callable[[Event], Awaitable[None]]] = {
            Kind.PUT: clients.put,
            Kind.MULTIPART: clients.multipart,
            Kind.ABANDON: clients.abandon,
            Kind.COPY: clients.copy,
            Kind.DELETE: clients.delete,
            Kind.GET: clients.get,
            Kind.LIST: clients.list_objects,
            Kind.KEEP_VERSIONS: clients.versions.keep,
            Kind.LOCK: clients.versions.lock,
            Kind.UNLOCK: clients.versions.unlock,
            Kind.REMOVE_VERSION: clients.versions.remove,
            Kind.EXPIRE: Lifecycle(api, self._judge.history.expiry).expire,
            Kind.MAKE_KEY: clients.make_key,
            Kind.REVOKE_KEY: clients.revoke_key,
            Kind.REPAIR: operator.repair,
            Kind.SCRUB: operator.scrub,
            Kind.COLLECT: operator.collect,
            Kind.BACK_UP: self._back_up,
            Kind.KILL: outages.kill,
            Kind.STOP: outages.stop,
            Kind.CRASH: outages.crash,
            Kind.POWER_CUT: outages.power_cut,
            Kind.FREEZE: outages.freeze,
            Kind.PARTITION: outages.partition,
            Kind.SLOW: outages.slow,
            Kind.NOISE: outages.noise,
            Kind.LIE: outages.lie,
            Kind.WIPE: damage.wipe,
            Kind.OLD_DISK: damage.old_disk,
            Kind.CORRUPT: damage.corrupt,
            Kind.UNREADABLE: damage.unreadable,
            Kind.UNWRITABLE: damage.unwritable,
            Kind.FLAKY_DISK: damage.flaky_disk,
            Kind.FULL: damage.full,
            Kind.RECOVER: operator.lose_catalog,
            Kind.OLD_CATALOG: operator.old_catalog,
            Kind.GROW: operator.grow,
            Kind.DRAIN: operator.drain,
            Kind.RECODE: operator.recode,
            Kind.DAYS: operator.days,
        }

    def to_the_end(self) -> Violation | Excused | None:
        try:
            main = self._user.watch(self._main())
            self.site.scheduler.run(until=main)
            main.result()
        except (Violation, Excused) as finding:
            return finding
        except Exception as error:
            return crash(error)
        finally:
            self._user.kill()
            self.site.shut_down()
            self._judge.live.catalog.close()
        return None

    async def _main(self) -> None:
        for rack, nodes in enumerate(self._scenario.racks, 1):
            for _ in range(nodes):
                self.site.add_node(f"r{rack}")
        self.site.coordinator.start()
        async with asyncio.timeout(LAST_ANSWER_SECONDS):
            await self._operator.make_buckets(self._scenario.code)
        self._user.watch(self._operator.watch())
        self._user.watch(self._auditor.watch_restarts())
        start, under_way = self._timeline.now, {}
        for event in self._scenario.events:
            await self._timeline.sleep(start + event.at - self._timeline.now)
            self.events_begun += 1
            if event.kind is Kind.AUDIT:
                self.played[event.kind] += 1
                with self._timeline.paused():
                    await self._auditor.require_readable()
            else:
                under_way[self._user.watch(self._act(event))] = event
        if under_way:
            await asyncio.wait(under_way, timeout=LAST_ANSWER_SECONDS)
        for task, event in under_way.items():
            if not task.done():
                raise Violation(Rule.HEALS, f"{event} never ends: {self._operator.last_word}")
        log("faults have ended")
        await self._auditor.require_healed()

    async def _act(self, event: Event) -> None:
        log(f"--- {event.kind}", target=event.target, seconds=event.seconds, amount=event.amount)
        self.played[event.kind] += 1
        try:
            await self._actions[event.kind](event)
        except NotPlayed:
            log(f"--- {event.kind} was not played")
            self.played[event.kind] -= 1

    async def _back_up(self, event: Event) -> None:
        self._damage.back_up(event)
        self._operator.back_up(event)
