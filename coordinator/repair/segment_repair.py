"""Making one segment whole: rebuild what is lost, then move home what is away."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ACTIVE, AWAY, LOST, ChunkRow
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.cluster.safety import choose_stand_ins, protection
from coordinator.cluster.traffic import Totals, Traffic
from coordinator.metrics import Metrics
from coordinator.repair.commits import enter_copies, settle_spare
from coordinator.repair.dispatch import copying, dispatch, layout_of, on_nodes
from coordinator.repair.inventory import Checker
from coordinator.segments.codes import Codes, Pinned
from coordinator.segments.homes import rehome
from coordinator.segments.loader import SegmentLoader
from coordinator.segments.segment import Segment, discard, name_of, set_lost
from coordinator.tasks import Tasks
from rackcodes.code import Code
from rackcodes.errors import Unrecoverable
from rackcodes.plan import Plan
from rackcodes.repair.planner import plan_repair
from services.errors import Absent, Corrupt, DiskFull, Mismatch, NodeError
from services.faults.crash import crash_point
from services.logs import log
from services.protocol import wire
from services.protocol.chunk import ChunkName, holds_catalog
from services.protocol.node_client import NodeClient
from services.traffic import Purpose, Tally

MAX_NAMED = 10
"""Of the unrecoverable segments, each pass names this many in the log."""


@dataclass
class Outcome:
    """Of a repair. The catalog's own segments are mended too, but left out of the byte counts."""

    traffic: Totals = field(default_factory=Totals)
    """Of rebuilding, failed attempts included."""
    rebuilt_bytes: int = 0
    rebuilt_chunks: int = 0
    moved_bytes: int = 0
    unrecoverable_segments: int = 0
    failed_segments: int = 0
    """Recoverable, but no node would take or send what was needed."""


@dataclass(frozen=True)
class Repairer:
    catalog: Catalog
    codes: Codes
    loader: SegmentLoader
    membership: Membership
    lease: Lease
    nodes: NodeClient
    checker: Checker
    traffic: Traffic
    metrics: Metrics
    tasks: Tasks


class SegmentRepair:
    """For one segment, once. It remembers which nodes have let it down."""

    def __init__(
        self,
        repairer: Repairer,
        segment: int,
        gone: Collection[str],
        outcome: Outcome,
        pace: Callable[[int], Awaitable[None]],
    ) -> None:
        """Chunks on the nodes in `gone` count as lost, as long as those do not answer."""
        self._pace = pace
        self._repairer, self._id, self._gone, self._outcome = repairer, segment, gone, outcome
        self._members = repairer.membership.members
        self._no_helpers: set[str] = set()
        self._no_targets: set[str] = set()
        self._one_at_a_time = self._looked_again = False

    async def run(self) -> None:
        attempt, cause = 0, "it kept changing"
        while segment := await self._repairer.loader.load(self._id):
            attempt += 1
            if segment.row.dead_at:
                return
            try:
                if attempt > 2 * len(segment.chunks) + 4:
                    raise NodeError(cause)
                try:
                    if not await self._advance(segment):
                        return
                except (Absent, Corrupt, Mismatch) as error:
                    cause = str(error)
                    await self._find_culprit(segment, error)
            except Unrecoverable:
                self._outcome.unrecoverable_segments += 1
                if self._outcome.unrecoverable_segments <= MAX_NAMED:
                    silent = sorted({c.node for c in segment.chunks if not self._answers(c.node)})
                    level = logging.WARNING if silent else logging.ERROR
                    log("unrecoverable", level, segment=f"{self._id:016x}", waiting_for=silent)
                return
            except NodeError as error:
                if not error.node:
                    self._outcome.failed_segments += 1
                    log("not mended", logging.WARNING, segment=f"{self._id:016x}", cause=str(error))
                    return
                cause = str(error)
                self._no_targets.add(error.node)
                if isinstance(error, DiskFull):
                    self._repairer.membership.blame(error)
                else:
                    self._no_helpers.add(error.node)

    async def _advance(self, segment: Segment) -> bool:
        """Do the next thing that the segment needs. False if there is none that can be done."""
        if any(self._members[chunk.home].row.role != ACTIVE for chunk in segment.chunks):
            placer, codes = self._repairer.membership.placer, self._repairer.codes
            if await self._repairer.catalog.write(lambda tx: rehome(tx, codes, placer, self._id)):
                return True
        if spares := [c for c in segment.chunks if c.spare and self._helps(c.home)]:
            for chunk in spares:
                sound = await self._is_sound(chunk._replace(node=chunk.home, stamp=chunk.spare))
                await self._repairer.catalog.write(partial(settle_spare, seen=chunk, sound=sound))
            return True
        lost = [
            chunk.slot
            for chunk in segment.chunks
            if chunk.state == LOST or (chunk.node in self._gone and not self._answers(chunk.node))
        ]
        if not lost:
            return await self._move_home(segment)
        try:
            await self._rebuild(segment, lost)
        except Unrecoverable:
            if not await self._look_again(segment):
                raise
        return True

    async def _look_again(self, segment: Segment) -> bool:
        """Before giving up: what was taken for lost may have been a passing error."""
        if self._looked_again:
            return False
        self._looked_again = True
        doubted = [c for c in segment.chunks if c.state == LOST and self._helps(c.node)]
        if sound := [chunk for chunk in doubted if await self._is_sound(chunk)]:
            await self._repairer.catalog.write(lambda tx: set_lost(tx, sound, False))
        return bool(sound)

    async def _is_sound(self, chunk: ChunkRow) -> bool:
        return not await self._repairer.checker.bad_among(chunk.node, [chunk], read_all=True)

    async def _rebuild(self, segment: Segment, lost: list[int]) -> None:
        code, peers = segment.pinned.code, self._repairer.nodes.peers
        candidates = list(filter(self._takes, self._members))
        if not candidates:
            raise NodeError("no node can take a chunk")
        nodes = choose_stand_ins(
            code,
            self._id,
            [
                (c.home if self._takes(c.home) else None) if c.slot in lost else c.node
                for c in segment.chunks
            ],
            [chunk.home for chunk in segment.chunks],
            candidates,
            peers,
            segment.pinned.promise,
        )
        helpers = {
            chunk.slot: self._members[chunk.node].prompt
            for chunk in segment.chunks
            if chunk.slot not in lost and self._answers(chunk.node)
        }
        trusted = [slot for slot in helpers if nodes[slot] not in self._no_helpers]
        wanted = frozenset(lost[:1] if self._one_at_a_time else lost)
        layout = layout_of(peers, nodes)
        if not protection(code, nodes, peers).covers(segment.pinned.promise):
            # The copies on nodes that are down may yet be needed, so they must stay valid.
            code = _with_exact_repair(code)

        def make_plan() -> tuple[Plan, Pinned | None]:
            try:
                prompt = frozenset(slot for slot in trusted if helpers[slot])
                plan = plan_repair(code, wanted, prompt, layout)
            except Unrecoverable:
                plan_repair(code, wanted, frozenset(helpers), layout)
                try:
                    plan = plan_repair(code, wanted, frozenset(trusted), layout)
                except Unrecoverable:
                    raise NodeError("too few of its helpers do their part") from None
            return plan, self._repairer.codes.pin(plan.code_after) if plan.code_after else None

        plan, after = await asyncio.to_thread(make_plan)
        roots = on_nodes(plan, segment, nodes)
        if await self._replace(segment, roots, "repair", after):
            self._outcome.rebuilt_chunks += len(roots)
            self._outcome.rebuilt_bytes += len(roots) * segment.chunk_bytes

    async def _move_home(self, segment: Segment) -> bool:
        """All in one commit, and only if that leaves the segment as well protected as it is."""
        moving = {
            chunk.slot: chunk.home
            for chunk in segment.chunks
            if chunk.state == AWAY and self._takes(chunk.home) and self._answers(chunk.node)
        }
        if unsent := [s for s in moving if segment.chunks[s].node in self._no_helpers]:
            await self._rebuild(segment, unsent)
            return True
        before = [chunk.node for chunk in segment.chunks]
        after = [moving.get(slot, node) for slot, node in enumerate(before)]
        code, peers = segment.pinned.code, self._repairer.nodes.peers
        if before == after:
            return False
        if not protection(code, after, peers).covers(protection(code, before, peers)):
            return False
        roots = {slot: copying(segment, slot, home) for slot, home in moving.items()}
        if await self._replace(segment, roots, "move"):
            self._outcome.moved_bytes += len(roots) * segment.chunk_bytes
        return True

    async def _replace(
        self,
        segment: Segment,
        roots: dict[int, wire.Step],
        purpose: Purpose,
        after: Pinned | None = None,
    ) -> bool:
        """Have new copies made, and enter them. True if that added to the users' data."""
        repairer, size = self._repairer, len(roots) * segment.chunk_bytes
        await self._pace(size)
        purpose = "catalog" if holds_catalog(self._id) else purpose
        with repairer.lease.hold([self._id]) as hold:
            stamp = hold.cover(repairer.lease.new_id())
            count = partial(self._count, purpose)
            try:
                results = await dispatch(
                    repairer.nodes, repairer.membership, segment, roots, stamp, count, after
                )
            except NodeError:
                made = [(root.node, ChunkName(self._id, s, stamp)) for s, root in roots.items()]
                repairer.tasks.spawn(repairer.catalog.write(lambda tx: discard(tx, made)))
                raise
            crash_point("repair-stored")
            new = {
                segment.chunks[slot]._replace(
                    node=roots[slot].node, stamp=stamp, checksum=result.checksum
                ): result.disk
                for slot, result in results.items()
            }
            entered = await repairer.catalog.write(lambda tx: enter_copies(tx, segment, new, after))
            crash_point("repair-committed")
        repairer.metrics.rebuilt.labels(purpose).inc(size if entered else 0)
        return entered and purpose != "catalog"

    async def _find_culprit(self, segment: Segment, error: NodeError) -> None:
        """A chunk was named, or the result was wrong and each chunk is fetched to see whose is."""
        culprits = [c for c in segment.chunks if error.chunk == str(name_of(c))]
        if isinstance(error, Mismatch):
            self._one_at_a_time = True
            usable = [c for c in segment.chunks if c.state != LOST and self._answers(c.node)]
            culprits = [c for c in usable if not await self._sends_truly(segment, c, error.node)]
            if culprits == usable:
                culprits = []  # It is the judge that is wrong.
            self._no_helpers.update(chunk.node for chunk in culprits)
        if not culprits:
            raise NodeError(str(error), error.node)
        await self._repairer.catalog.write(lambda tx: set_lost(tx, culprits, True))
        self._repairer.metrics.bad_chunks.labels("repair").inc(len(culprits))
        for chunk in culprits:
            name = str(name_of(chunk))
            log("bad chunk", logging.WARNING, node=chunk.node, chunk=name, cause=str(error))

    async def _sends_truly(self, segment: Segment, chunk: ChunkRow, judge: str) -> bool:
        roots = {chunk.slot: copying(segment, chunk.slot, judge)}
        try:
            count = partial(self._count, "scrub")
            await dispatch(
                self._repairer.nodes,
                self._repairer.membership,
                segment,
                roots,
                chunk.stamp,
                count,
                keep=False,
            )
        except (Absent, Corrupt, Mismatch):
            return False
        return True

    def _count(self, purpose: Purpose, tally: Tally) -> None:
        self._repairer.traffic.count(purpose, tally)
        if purpose == "repair":
            self._outcome.traffic.add(tally, self._repairer.nodes.peers)

    def _answers(self, node: str) -> bool:
        return self._members[node].answers

    def _helps(self, node: str) -> bool:
        return self._answers(node) and node not in self._no_helpers

    def _takes(self, node: str) -> bool:
        member = self._members[node]
        room = member.state != "full" or holds_catalog(self._id)
        return (
            member.answers and room and member.row.role == ACTIVE and node not in self._no_targets
        )


@lru_cache(maxsize=64)
def _with_exact_repair(code: Code) -> Code:
    return replace(code, functional=None) if code.functional else code
