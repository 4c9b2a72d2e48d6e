"""What must come true in time: readability while faults stand, and all the rest once they end."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial

from simulator.features import LIFECYCLE_SECONDS
from simulator.oracle.expiry import DAY_SECONDS
from simulator.oracle.findings import Rule, Violation
from simulator.oracle.harm import HELLO
from simulator.oracle.judge import Judge
from simulator.play.api import Api
from simulator.play.clients import Clients
from simulator.play.operator import Operator
from simulator.scenario import BUCKETS
from simulator.world.network import COORDINATOR, Connection
from simulator.world.site import Site

PATIENCE_SECONDS = 120
"""For each thing that must come true."""
LOOK_SECONDS = 1.0
QUIET_SECONDS = 30
IDLE_SECONDS = 2.0
"""Within the first time, a healed store is idle for the second."""
SERVE_SECONDS = 10
"""For a healed store to take one object through its life."""
CATCH_UP_SECONDS = 4.0
"""For a scrub and a sweep that are overdue."""


class Auditor:
    def __init__(
        self, site: Site, api: Api, judge: Judge, clients: Clients, operator: Operator
    ) -> None:
        self._site, self._api, self._judge = site, api, judge
        self._clients, self._operator, self._scheduler = clients, operator, site.scheduler

    async def watch_restarts(self) -> None:
        """What a coordinator has lost or brought back is looked for before writes cover it."""
        coordinator, seen = self._site.coordinator, self._site.coordinator.process
        while True:
            await asyncio.sleep(LOOK_SECONDS / 4)
            if coordinator.serves and coordinator.process is not seen:
                seen = coordinator.process
                await self._clients.take_stock()

    async def require_readable(self) -> None:
        """Every object that the reachable disks hold. Call it while no fault begins or ends."""
        waiting = list(self._judge.history.objects)

        async def unread() -> str:
            reachable = [name for name, host in self._site.nodes.items() if host.works]
            for path in list(waiting):
                bucket, _, key = path.partition("/")
                due = self._can_serve(reachable) and self._judge.holds(bucket, key, reachable)
                # What may be in the catalog alone is shown only once the logs have taken it.
                unlogged = self._judge.history.object(path).has_unanswered
                unlogged |= self._judge.history.expiry.object_is_due(path)
                due &= not unlogged or self._are_most(reachable)
                if not due or await self._clients.read(path):
                    waiting.remove(path)
            if not waiting:
                return ""
            await self._repair_by_hand()
            return f"{waiting[0]} cannot be read, though it is on {', '.join(reachable)}"

        await self._eventually(Rule.READABLE, unread)

    async def require_healed(self) -> None:
        """Call it once every fault has ended."""
        await self._eventually(Rule.HEALS, self._unattended)
        await self._eventually(Rule.HEALS, self._unhealthy)
        if self._judge.history.expiry.in_force:
            await self._eventually(Rule.EXPIRES, self._unexpired)
        started = self._scheduler.now
        await self._let_a_week_pass()
        self._judge.harm.scrubbed(started)
        await self._eventually(Rule.SPACE, self._wasted)
        await self._eventually(Rule.HEALS, self._unhealthy)
        await self._eventually(Rule.IDLE, self._busy, QUIET_SECONDS)
        for path in list(self._judge.history.objects):
            if not await self._clients.read(path):
                raise Violation(Rule.READABLE, f"the store is healthy, and {path} cannot be read")
        for version in self._judge.history.versions:
            if not await self._clients.versions.read(version):
                cause = f"the store is healthy, and {version.content.name} cannot be read"
                raise Violation(Rule.READABLE, cause)
        await self._clients.take_stock()
        for bucket in BUCKETS:
            refusal = partial(self._clients.refusal, bucket)
            await self._eventually(Rule.SERVES, refusal, SERVE_SECONDS)

    async def _unattended(self) -> str:
        done = await self._operator.apply_topology() and await self._operator.end_drains()
        return "" if done else self._operator.last_word

    async def _unhealthy(self) -> str:
        status = await self._operator.status()
        if status and status["healthy"]:
            return "commits stay unshipped" if status["unshipped_commits"] else ""
        await self._repair_by_hand()
        return self._operator.last_word

    async def _unexpired(self) -> str:
        history = self._judge.history
        await self._let_a_week_pass(LIFECYCLE_SECONDS)
        await self._clients.take_stock()
        paths, versions = history.unexpired()
        left = [*map(history.object, paths), *(version.content for version in versions)]
        return f"{left[0].name} outlives its rule" if left else ""

    async def _wasted(self) -> str:
        judge = self._judge
        on_disks = (copy for node in self._site.nodes for copy in judge.census.on(node))
        copies = [copy for copy in on_disks if not judge.strays.of_a_lost_history(copy)]
        counts = Counter(copy.content for copy in copies)
        for copy in copies:
            if segment := judge.live.now.get(copy.content.segment):
                needless = not segment.has(copy.content) or counts[copy.content] > 1
            else:
                needless = copy.content.segment not in judge.strays.unaccounted
            if needless:
                await self._repair_by_hand()
                await self._let_a_week_pass()
                return f"{copy.node} keeps {copy.path}, which nothing needs"
        return ""

    async def _busy(self) -> str:
        """Where nothing changes, background work has nothing to ask of the nodes."""
        asked: list[Connection] = []
        self._site.network.on_request.append(asked.append)
        await asyncio.sleep(IDLE_SECONDS)
        self._site.network.on_request.remove(asked.append)
        work = [each for each in asked if each.host != COORDINATOR and each.request.target != HELLO]
        return f"an idle store still sends {work[0].request.target}" if work else ""

    async def _let_a_week_pass(self, seconds: float = CATCH_UP_SECONDS) -> None:
        self._scheduler.skipped += 8 * DAY_SECONDS
        await asyncio.sleep(seconds)

    async def _repair_by_hand(self) -> None:
        if not self._site.coordinator.settings.heal:
            await self._operator.repair()

    async def _eventually(
        self, rule: Rule, complaint: Callable[[], Awaitable[str]], seconds: int = PATIENCE_SECONDS
    ) -> None:
        last = "the store does not answer"
        try:
            async with asyncio.timeout(seconds):
                while last := await complaint():
                    await asyncio.sleep(LOOK_SECONDS)
        except TimeoutError:
            raise Violation(rule, f"after {seconds} s, {last}") from None

    def _are_most(self, nodes: list[str]) -> bool:
        return 2 * len(nodes) > len(self._site.nodes)

    def _can_serve(self, reachable: list[str]) -> bool:
        """A coordinator that has just started needs most of the nodes to vouch for its catalog."""
        coordinator = self._site.coordinator
        vouched = self._operator.seen_healthy is coordinator.process
        vouched |= self._are_most(reachable)
        return vouched and coordinator.works and not self._judge.live.in_doubt
