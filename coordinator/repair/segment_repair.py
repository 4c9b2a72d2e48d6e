"""One turn at one segment: fill the slots that are lost or, if none is, move home what is away."""

import asyncio
import logging
from dataclasses import dataclass, replace
from functools import partial

from coordinator.audit.checks import Checker, Verdict
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ACTIVE, AWAY, LOST, ChunkRow, SpareRow
from coordinator.cluster.membership import Membership
from coordinator.cluster.safety import choose_second_copies, choose_stand_ins, protection
from coordinator.cluster.shares import Shares
from coordinator.cluster.standing import Outlook
from coordinator.repair.commits import promote
from coordinator.repair.copier import Copier
from coordinator.repair.dispatch import copying, layout_of, on_nodes
from coordinator.repair.planning import Helpers, choose_plan, with_exact_repair
from coordinator.repair.progress import Outcome
from coordinator.segments.codes import Codes, Pinned
from coordinator.segments.copies import drop_spares, set_lost
from coordinator.segments.homes import rehome
from coordinator.segments.loader import SegmentLoader
from coordinator.segments.segment import Segment, ref_of
from rackcodes.analysis.secrecy import plan_is_safe
from rackcodes.errors import Unrecoverable
from rackcodes.plan import Plan
from services.errors import Absent, Corrupt, DiskFull, Mismatch, NodeError
from services.logs import log
from services.protocol.chunk import holds_catalog


@dataclass(frozen=True)
class Repairer:
    catalog: Catalog
    codes: Codes
    loader: SegmentLoader
    membership: Membership
    checker: Checker
    copier: Copier

    async def repair(self, segment: Segment, outlook: Outlook, outcome: Outcome) -> None:
        """Raises `Unrecoverable`, or `NodeError` if no node would take or send what is needed."""
        await _Turn(self, segment.row.id, outlook, outcome).run(segment)


class _Turn:
    """It remembers which nodes have let it down."""

    def __init__(self, repairer: Repairer, segment: int, outlook: Outlook, outcome: Outcome):
        self._repairer, self._id, self._outlook, self._outcome = repairer, segment, outlook, outcome
        self._catalog, self._checker, self._copier = (
            repairer.catalog,
            repairer.checker,
            repairer.copier,
        )
        self._members, self._peers = repairer.membership.members, repairer.membership.peers
        self._no_helpers: set[str] = set()
        self._no_targets: set[str] = set()
        self._checked: set[ChunkRow] = set()
        self._sound: dict[int, ChunkRow] = {}
        """By slot, a copy that cannot count where it is, but can be copied."""
        self._claimed: dict[int, bytes] = {}
        """By slot, a checksum to hold its rebuild to, in place of its row's."""
        self._one_at_a_time = self._has_rebuilt = False

    async def run(self, segment: Segment | None) -> None:
        attempts, cause = 0, "it kept changing"
        while segment and not segment.row.dead_at:
            if (attempts := attempts + 1) > 3 * len(segment.chunks) + len(segment.spares) + 4:
                raise NodeError(cause)
            try:
                if not await self._advance(segment):
                    return
            except NodeError as error:
                cause = str(error)
                await self._learn(segment, error)
            segment = await self._repairer.loader.load(self._id)

    async def _advance(self, segment: Segment) -> bool:
        """Do the next thing that the segment needs. False if this turn has nothing more to do."""
        if await self._rehome(segment) or await self._take_spares(segment):
            return True
        if not (lost := [chunk.slot for chunk in segment.chunks if self._is_lost(chunk)]):
            # Other segments' losses go before this one's moves.
            return not self._has_rebuilt and await self._move_home(segment)
        # So that all that is lost with a rack is rebuilt by one plan.
        if await self._look_at(
            [c for c in segment.chunks if c.node in self._outlook.unsurveyed and c.state != LOST]
        ):
            return True
        try:
            await self._rebuild(segment, lost)
        except Unrecoverable:
            # What was taken for lost may have met a passing error.
            if not await self._look_at([c for c in segment.chunks if c.state == LOST]):
                raise
        return True

    async def _rehome(self, segment: Segment) -> bool:
        if all(self._members[home].row.role == ACTIVE for home in segment.homes):
            return False
        placer, codes = self._repairer.membership.placer, self._repairer.codes
        return await self._catalog.write(lambda tx: rehome(tx, codes, placer, self._id))

    async def _take_spares(self, segment: Segment) -> bool:
        """Verify the spares that could fill a lost slot or are at home. True if there were any."""
        looked = False
        for spare in sorted(segment.spares, key=lambda s: s.node != segment.chunks[s.slot].home):
            chunk, copy = segment.chunks[spare.slot], segment.as_chunk(spare)
            at_home = chunk.state == AWAY and spare.node == chunk.home and self._keeps(spare)
            if (
                (at_home or self._is_lost(chunk))
                and self._helps(spare.node)
                and copy not in self._checked
            ):
                looked = True
                self._checked.add(copy)
                verdict = await self._checker.verdict(copy)
                if verdict is Verdict.ABSENT:
                    await self._catalog.write(partial(drop_spares, spares=[spare]))
                elif verdict is Verdict.SOUND and self._keeps(spare):
                    await self._catalog.write(partial(promote, seen=chunk, spare=spare))
                    return True
                elif verdict is Verdict.SOUND:
                    self._sound[spare.slot] = copy
        return looked

    async def _look_at(self, chunks: list[ChunkRow]) -> bool:
        """Have their nodes say how they are, once in a turn. True if any were asked."""
        asked = [
            chunk for chunk in chunks if self._helps(chunk.node) and chunk not in self._checked
        ]
        for chunk in asked:
            self._checked.add(chunk)
            await self._checker.check(chunk.node, [chunk], read_all=False)
        return bool(asked)

    async def _rebuild(self, segment: Segment, lost: list[int]) -> None:
        self._has_rebuilt, code, targets = True, segment.pinned.code, self._targets(segment, lost)
        if not (placed := [slot for slot in lost if targets[slot]]):
            await self._add_second_copies(segment)
            raise NodeError("no node can take a chunk without its rack learning of the secret")
        nodes = [targets[chunk.slot] or chunk.node for chunk in segment.chunks]
        if sources := self._sources(segment, placed):
            roots = {
                source.slot: copying(segment, source, nodes[source.slot]) for source in sources
            }
            await self._copier.replace(segment, roots, "repair", self._outcome)
            return
        answering = [
            c for c in segment.chunks if c.slot not in lost and self._members[c.node].answers
        ]
        trusted = [chunk for chunk in answering if chunk.node not in self._no_helpers]
        prompt = [chunk for chunk in trusted if self._members[chunk.node].prompt]
        helpers = Helpers(
            *(frozenset(c.slot for c in tier) for tier in (prompt, trusted, answering))
        )
        wanted = frozenset(placed[:1] if self._one_at_a_time else placed)
        if not protection(code, nodes, self._peers).covers(segment.pinned.promise):
            # The copies on nodes that are down may yet be needed, so they must stay valid.
            code = with_exact_repair(code)
        layout = layout_of(self._peers, nodes)

        def make_plan() -> tuple[Plan, Pinned | None]:
            plan = choose_plan(code, wanted, helpers, layout)
            return plan, self._repairer.codes.pin(plan.code_after) if plan.code_after else None

        plan, after = await asyncio.to_thread(make_plan)
        claimed = {slot: self._claimed[slot] for slot in wanted if slot in self._claimed}
        chunks = (c._replace(checksum=claimed.get(c.slot, c.checksum)) for c in segment.chunks)
        segment = replace(segment, chunks=tuple(chunks))
        if plan_is_safe(code, plan, layout):
            roots = on_nodes(plan, segment, nodes)
            await self._copier.replace(segment, roots, "repair", self._outcome, after)
        else:
            await self._copier.replace_by_relay(segment, plan, nodes, self._outcome)

    async def _add_second_copies(self, segment: Segment) -> None:
        """So that what is left of a secure code survives a node while it waits for its rack."""
        chunks = {c.slot: c for c in segment.chunks if not self._is_lost(c) and self._helps(c.node)}
        copies = {(slot, chunk.node) for slot, chunk in chunks.items()}
        for spare in segment.spares:
            if spare.slot in chunks and self._keeps(spare) and self._helps(spare.node):
                verdict = await self._checker.verdict(segment.as_chunk(spare), read_all=False)
                if verdict is Verdict.SOUND:
                    copies.add((spare.slot, spare.node))
                elif verdict is Verdict.ABSENT:
                    await self._catalog.write(partial(drop_spares, spares=[spare]))
        code, candidates = segment.pinned.code, filter(self._takes, self._members)
        admits = self._dealt_shares(segment).admits
        if seconds := choose_second_copies(code, self._id, copies, candidates, admits):
            roots = {slot: copying(segment, chunks[slot], node) for slot, node in seconds.items()}
            await self._copier.add_spares(segment, roots, self._outcome)

    def _dealt_shares(self, segment: Segment) -> Shares:
        shares = segment.shares(self._peers)
        shares.deal_to_stand_ins(self._id, self._repairer.membership.placer.topology)
        return shares

    def _targets(self, segment: Segment, lost: list[int]) -> list[str]:
        """Each slot's node, once the lost ones have their home, a stand-in or else ""."""
        if not (candidates := list(filter(self._takes, self._members))):
            raise NodeError("no node can take a chunk")
        shares = self._dealt_shares(segment)
        nodes = [
            (c.home if self._may_go_home(c, shares) else None) if c.slot in lost else c.node
            for c in segment.chunks
        ]
        code, promise = segment.pinned.code, segment.pinned.promise
        return choose_stand_ins(
            code, self._id, nodes, segment.homes, candidates, self._peers, promise, shares.admits
        )

    def _sources(self, segment: Segment, lost: list[int]) -> list[ChunkRow]:
        """Copies of lost slots that can still be read, as on a failing disk."""
        sources = []
        for chunk in map(segment.chunks.__getitem__, lost):
            spare = self._sound.get(chunk.slot)
            if chunk.state != LOST and self._helps(chunk.node):
                sources.append(chunk)
            elif spare and spare.checksum == chunk.checksum and self._helps(spare.node):
                sources.append(spare)
        return sources

    async def _move_home(self, segment: Segment) -> bool:
        """All in one commit, and only if that leaves the segment as well protected as it is."""
        shares = segment.shares(self._peers)
        moving = [
            c
            for c in segment.chunks
            if c.state == AWAY and self._may_go_home(c, shares) and self._members[c.node].answers
        ]
        if unsent := [chunk.slot for chunk in moving if chunk.node in self._no_helpers]:
            await self._rebuild(segment, unsent)
            return True
        before = [chunk.node for chunk in segment.chunks]
        after = [chunk.home if chunk in moving else chunk.node for chunk in segment.chunks]
        protected = partial(protection, segment.pinned.code, peers=self._peers)
        if before == after or not protected(after).covers(protected(before)):
            return False
        roots = {chunk.slot: copying(segment, chunk, chunk.home) for chunk in moving}
        await self._copier.replace(segment, roots, "move", self._outcome)
        return True

    async def _learn(self, segment: Segment, error: NodeError) -> None:
        """Leave out the chunks or else the node that are to blame. Raises if there are none."""
        if not error.node:
            raise error
        if isinstance(error, Absent | Corrupt | Mismatch):
            try:
                if await self._give_up_culprits(segment, error):
                    return
            except NodeError as later:
                error = later
        self._no_targets.add(error.node)
        if isinstance(error, DiskFull):
            self._repairer.membership.blame(error)
        else:
            self._no_helpers.add(error.node)

    async def _give_up_culprits(self, segment: Segment, error: NodeError) -> bool:
        """A chunk was named, or the result was wrong and each chunk is fetched to see whose is."""
        culprits = [chunk for chunk in segment.chunks if error.chunk == ref_of(chunk).name]
        if isinstance(error, Mismatch):
            if await self._mend_checksums(segment):
                return True
            self._one_at_a_time = True
            usable = [
                c for c in segment.chunks if c.state != LOST and self._members[c.node].answers
            ]
            culprits = [
                c for c in usable if not await self._copier.sends_truly(segment, c, error.node)
            ]
            if culprits == usable:
                culprits = []  # It is the judge that is wrong.
            self._no_helpers.update(chunk.node for chunk in culprits)
        if culprits:
            await self._catalog.write(lambda tx: set_lost(tx, culprits, True))
            self._checker.metrics.bad_chunks.labels("repair").inc(len(culprits))
        for chunk in culprits:
            log(
                "bad chunk",
                logging.WARNING,
                node=chunk.node,
                chunk=ref_of(chunk).name,
                cause=str(error),
            )
        return bool(culprits)

    async def _mend_checksums(self, segment: Segment) -> bool:
        """It may be a row that is wrong. If a lost chunk's file has another checksum, and a rebuild
        from the others comes to that one too, it is entered. True if there is such a file."""
        for chunk in segment.chunks:
            if chunk.state == LOST and self._helps(chunk.node) and chunk.slot not in self._claimed:
                own = await self._checker.own_checksum(chunk)
                if own and own != chunk.checksum:
                    self._claimed[chunk.slot] = own
                    return True
        return False

    def _is_lost(self, chunk: ChunkRow) -> bool:
        written_off = self._outlook.of(chunk.node).written_off
        return chunk.state == LOST or (written_off and not self._members[chunk.node].reliable)

    def _helps(self, node: str) -> bool:
        return self._members[node].answers and node not in self._no_helpers

    def _keeps(self, spare: SpareRow) -> bool:
        return self._members[spare.node].reliable and not spare.going

    def _may_go_home(self, chunk: ChunkRow, shares: Shares) -> bool:
        return self._takes(chunk.home) and shares.admits(chunk.slot, chunk.home)

    def _takes(self, node: str) -> bool:
        member = self._members[node]
        room = member.state != "full" or holds_catalog(self._id)
        return (
            member.reliable and room and member.row.role == ACTIVE and node not in self._no_targets
        )
