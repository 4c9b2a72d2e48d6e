"""One run: start a store, play the schedule under load, audit every key, and judge the history."""

import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

from rackcodes.code import Code
from rackcodes.layout.shape import describe_shape, lay_out, smallest_shape
from rackcodes.registry import build_code
from rackstore.chaos import model
from rackstore.chaos.changes import Changes
from rackstore.chaos.contents import Contents
from rackstore.chaos.faults.harness import TUNING, Harness
from rackstore.chaos.ledger import Ledger
from rackstore.chaos.planner import make_schedule
from rackstore.chaos.recording_client import RecordingClient, make_buckets
from rackstore.chaos.report import Report, idleness, logged_errors
from rackstore.chaos.schedule import Fault, Promise, Round
from rackstore.chaos.workload import Workload
from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from services.config.settings import DEFAULT_CODE
from services.config.topology import Topology
from services.config.topology_file import format_topology, from_shape, without_urls
from services.faults.crash import POWER_CUTS


@dataclass(frozen=True, kw_only=True)
class Settings:
    seed: int
    seconds: float
    code: str = DEFAULT_CODE
    topology: Topology | None = None
    """By default the smallest that fits the code."""
    database_url: str = field(default="", repr=False)
    coordinators: int = 1
    restart_database: Callable[[], object] | None = None
    keep: bool = False
    """Whether the folder stays even if the run passes."""
    env: Mapping[str, str] = field(default_factory=dict)
    """Added to the services' environment."""


@dataclass(frozen=True)
class Scenario:
    settings: Settings
    code: Code
    """As laid over the topology."""
    topology: Topology
    changes: Changes
    schedule: list[Round]


def plan_chaos(settings: Settings) -> Scenario:
    """Raises for settings that cannot be run, before anything is started."""
    if not settings.database_url and (settings.coordinators > 1 or settings.restart_database):
        raise RackstoreError(
            "--coordinators and --restart-database need PostgreSQL: add --database"
        )
    code = build_code(settings.code)
    topology = without_urls(settings.topology or from_shape(smallest_shape(code)))
    code = lay_out(code, topology.shape)
    promise = Promise.of(code)
    if promise.racks < 1:
        raise RackstoreError(
            f"code {settings.code} on {describe_shape(topology.shape)} would not survive the loss "
            "of a rack; add racks, or pick another code"
        )
    changes = Changes.of(topology, settings.code)
    extras = settings.coordinators, bool(settings.restart_database)
    schedule = make_schedule(settings.seed, settings.seconds, topology, promise, changes, *extras)
    return Scenario(settings, code, topology, changes, schedule)


def run_chaos(scenario: Scenario, tell: Callable[[str], None] = lambda line: None) -> Report:
    """`tell` hears of each round as it starts."""
    settings, folder = scenario.settings, Path(tempfile.mkdtemp(prefix="rackstore-chaos-"))
    keep = False
    try:
        with ExitStack() as stack:
            run = _Run(scenario, _start_store(scenario, folder, stack), stack, tell)
            run.play()
        ledger = run.ledger
        findings = [*ledger.findings, *model.check(ledger.history, run.settled_at)]
        keep = settings.keep or bool(findings)
        return Report(
            seed=settings.seed,
            code=settings.code,
            seconds=run.seconds,
            schedule=scenario.schedule,
            kinds=run.kinds,
            unhealed_rounds=run.unhealed_rounds,
            counts=ledger.counts(),
            findings=sorted(findings, key=lambda finding: finding.at_seconds),
            log_errors=logged_errors(folder / "logs"),
            folder=_with_history(folder, ledger) if keep else None,
        )
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)


def _start_store(scenario: Scenario, folder: Path, stack: ExitStack) -> LocalStore:
    settings, url = scenario.settings, ""
    if settings.database_url:
        from rackstore.chaos.faults.database import scratch_schema

        url = stack.enter_context(scratch_schema(settings.database_url))
    topology = folder / "asked.toml"
    topology.write_text(format_topology(scenario.topology))
    env = {POWER_CUTS: "1", **settings.env}
    store = LocalStore(folder, settings.code, topology, True, TUNING, database_url=url, env=env)
    return stack.enter_context(store)


def _with_history(folder: Path, ledger: Ledger) -> Path:
    with (folder / "history.txt").open("w") as file:
        for each in sorted(ledger.history, key=lambda each: (each.key, each.start)):
            fields = f"{each.start:.3f}", f"{each.end:.3f}", each.name, each.sees, each.leaves
            print(each.key, *fields, sep="\t", file=file)
    return folder


class _Run:
    def __init__(
        self, scenario: Scenario, store: LocalStore, stack: ExitStack, tell: Callable[[str], None]
    ) -> None:
        self._scenario, self._tell = scenario, tell
        self.kinds: Counter[str] = Counter()
        self.unhealed_rounds, self.seconds, self.settled_at = 0, 0.0, 0.0
        settings = scenario.settings
        self.ledger = ledger = Ledger(settings.coordinators)
        self._harness = Harness(
            store, settings.coordinators, ledger, settings.restart_database, scenario.changes.spares
        )
        stack.callback(self._harness.close)
        contents = Contents(settings.seed, scenario.code)
        clients = [
            RecordingClient(*each, ledger, contents) for each in enumerate(self._harness.clients)
        ]
        self._workload = Workload(settings.seed, clients, ledger, contents)
        stack.callback(self._workload.stop)

    def play(self) -> None:
        ledger, harness, workload = self.ledger, self._harness, self._workload
        harness.start_peers()
        make_buckets(harness.clients[0])
        workload.start()
        began, before = ledger.now(), ledger.counts()
        try:
            schedule = self._scenario.schedule
            for each, following in zip_longest(schedule, schedule[1:]):
                time.sleep(max(0, began + each.at_seconds - ledger.now()))
                self._tell(f"{ledger.now():5.1f} s  {each}")
                self._round(each, following)
                if ledger.findings:
                    break
            else:
                time.sleep(max(0, began + self._scenario.settings.seconds - ledger.now()))
                if idle := idleness(ledger.counts() - before, len(schedule)):
                    ledger.find("idle", idle)
            workload.join()
            harness.await_health()
            if bad := harness.scrub():
                ledger.find("unhealthy", f"the last scrub found {bad} bad chunks")
        except RackstoreError as error:
            ledger.find("unhealthy", str(error))
            workload.join()
        self.settled_at = ledger.now()
        if all(client.serves() for client in harness.clients):
            workload.audit()
        elif not ledger.findings:
            ledger.find("unhealthy", "a coordinator stopped before the audit")
        self.seconds = ledger.now() - began

    def _round(self, plan: Round, following: Round | None) -> None:
        harness = self._harness
        harness.prepare(plan)
        if following:
            harness.prepare(following)
        if plan.early and not harness.is_healthy():
            self.unhealed_rounds += 1
        with self._workload.without_writes() if plan.quiet else nullcontext():
            if plan.quiet:
                harness.await_health()
            for fault in plan.opening:
                self._strike(fault)
        for fault in plan.later:
            time.sleep(plan.pause_seconds)
            self._strike(fault)
        time.sleep(plan.pause_seconds)
        harness.restore()
        if any(fault.mode == "corrupt" for fault in plan.faults):
            # Until it is found, corruption is a loss that the next round would add to. It may be
            # in a write that is still under way, whose chunks a scrub does not know yet.
            with self._workload.without_writes():
                pass
            harness.scrub()
        if not (following and following.early):
            harness.await_health()
            # A read that lasts into the next round may meet more faults than either round has.
            self.ledger.excuse(range(len(harness.clients)))

    def _strike(self, fault: Fault) -> None:
        self._harness.strike(fault)
        self.kinds[fault.mode] += 1
