"""The rules about copies, checked at the moment when the store commits, deletes or reports."""

from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path

from coordinator.backup.recover import Recovered
from services.protocol.chunk import holds_catalog
from simulator.oracle.census import Census, Copy, as_copy
from simulator.oracle.findings import Excuse, Excused, Rule, Violation
from simulator.oracle.harm import Harm
from simulator.oracle.history import History
from simulator.oracle.live import LiveSegments
from simulator.oracle.logs import Logs
from simulator.oracle.protection import (
    ANY_NODE,
    ANY_NODE_OR_RACK,
    READABLE,
    Placed,
    Protection,
    promise,
    protection,
    readable,
)
from simulator.oracle.segments import Segment
from simulator.oracle.strays import Strays
from simulator.world.hosts import NodeHost
from simulator.world.network import serving
from simulator.world.site import Site


class Judge:
    def __init__(self, site: Site) -> None:
        self.census, self.history = Census(site), History(site.scheduler)
        self.harm = Harm(site, self.census)
        self.live = LiveSegments(site, self._committed, self._resumed)
        self.strays, self.logs = Strays(site, self.live), Logs(site)
        self.leaving: set[str] = set()
        """Nodes that the operator has asked to drain, and may switch off when that is done."""
        self.cramped: set[str] = set()
        """Nodes whose disks have been short of space."""
        self._unrecorded_backups: set[int] = set()
        """Segments that no catalog has named, and that the last `recover` may have read. They are
        needed until the next backup."""
        self._recovered_commit = 0
        self._site, self._scheduler = site, site.scheduler
        self._racks: dict[str, str] = {}
        site.on_new_node.append(self._watch)
        site.coordinator.on_start = lambda: self.history.coordinator_started(site.scheduler.now)

    def survives(self, doomed: Collection[Copy], arriving: Collection[Copy] = ()) -> bool:
        """Whether a fault may destroy these copies, and leave every segment to be had."""
        hit = {copy.content.segment for copy in doomed}
        if self.live.shipped <= self._recovered_commit and hit & self._unrecorded_backups:
            return False
        for backup in filter(holds_catalog, hit - self.live.ever):
            if self._spoils_newest(self.census.of(backup), doomed):
                return False
        for new in filter(self.strays.under_way, hit):
            # The write rule promises it one node's loss, and no more.
            harmed = [*doomed, *self.harm.just_seen(self._scheduler.now)]
            if len({copy.node for copy in harmed if copy.content.segment == new}) > 1:
                return False
        for segment in (each for each in self.live.may_be_needed() if each.id in hit):
            now = self.census.of(segment.id)
            left = [*(copy for copy in now if copy not in doomed), *arriving]
            staying = [copy for copy in left if copy.node not in self.leaving]
            if self._readable(segment, now) and not self._readable(segment, staying):
                return False
        return True

    def holds(self, bucket: str, key: str, nodes: Collection[str]) -> bool:
        """Whether these nodes' disks together hold an object."""
        return all(
            segment in self.live.now
            and self._readable(
                self.live.now[segment], [c for c in self.census.of(segment) if c.node in nodes]
            )
            for segment in self.live.catalog.segments_of(bucket, key)
        )

    def catalog_replaced(self) -> None:
        self.history.doubt_the_unanswered(self._scheduler.now, self.live.loss.all_shipped_at)
        self.strays.catalog_replaced()
        self.live.doubt()

    def catalog_recovered(self, recovered: Recovered) -> None:
        was_live, down, file = list(self.live.now), recovered.down_nodes, recovered.unaccounted_file
        heard = self.live.witnesses.heard.difference(down)
        if self.live.witnesses.allow_commits(heard):
            self._resumed(recovered.commit, heard)
        self.live.trust()
        on_disks = {c.content.segment for node in self._site.nodes for c in self.census.on(node)}
        self._unrecorded_backups = set(filter(holds_catalog, on_disks - self.live.ever))
        self._recovered_commit = recovered.commit
        words = Path(file).read_text().split() if file else []
        self.strays.recovered(was_live, zip(words[::2], words[1::2], strict=True))

    def recovery_missed_commits(self) -> None:
        """`recover` refuses, since it cannot read all that was stored. That may be for good."""
        if self.logs.any_is_destroyed(after=self.live.shipped):
            detail = "recover refuses, and every log of some commit is destroyed"
            self._scheduler.fail(Excused(Excuse.HIDDEN, detail))

    def said_healthy(
        self, segments: Iterable[Segment], nodes: Collection[str], unnoticed: list[Copy]
    ) -> None:
        """`nodes` are in service. The segments and the harm are as of the question."""
        hidden = self.harm.known_hidden()
        for segment in segments:
            if self.live.now.get(segment.id) != segment:
                continue
            wanted = promise(segment.code)
            if holds_catalog(segment.id):
                wanted = wanted.at_most(ANY_NODE_OR_RACK)
            there = [c for c in self.census.of(segment.id) if c.node in nodes and c not in hidden]
            found = self._protection(segment, [*there, *unnoticed], wanted)
            if not found.covers(wanted):
                raise Violation(
                    Rule.HEALTHY,
                    f"status is healthy, and {segment} survives {found}, not {wanted}: "
                    f"{self._describe(segment, there)}",
                )

    def said_drained(self, nodes: Collection[str], asked_at: float) -> None:
        """The operator may now destroy these nodes' disks."""
        for segment in self.live.now.values():
            copies = self.census.of(segment.id)
            if gone := [copy for copy in copies if copy.node in nodes]:
                left = [copy for copy in copies if copy not in gone]
                self._require_no_loss(segment, gone, left, asked_at, ANY_NODE_OR_RACK, "drained")

    def _spoils_newest(self, copies: list[Copy], doomed: Collection[Copy]) -> bool:
        """A backup that no catalog has entered may be ahead of all that have been. `recover` cannot
        tell that nothing rests on it, and rightly refuses if it finds it unreadable."""
        if not copies or (note := self.census.note_in(copies[0])).last <= self.live.shipped:
            return False
        left = {copy.content.slot for copy in copies if copy not in doomed}
        return len(left) < note.data_symbols <= len({copy.content.slot for copy in copies})

    def _resumed(self, commit: int, heard: Collection[str]) -> None:
        """A lost catalog's history goes on from `commit`, on the word of these nodes."""
        hosts = [self._site.nodes[name] for name in heard]
        sound = [host.name for host in hosts if not host.read_faults]
        if commit >= self.live.shipped:
            if holders := self.logs.all_out_of_reach(commit + 1, sound):
                detail = f"commit {commit + 1} was logged, on {', '.join(holders)} only"
                self._scheduler.fail(Excused(Excuse.HIDDEN, detail))
            return
        for segment in (each for each in self.live.now.values() if holds_catalog(each.id)):
            if not self._readable(
                segment, [c for c in self.census.of(segment.id) if c.node in sound]
            ):
                detail = f"commit {self.live.shipped} was shipped, but {segment} is out of reach"
                self._scheduler.fail(Excused(Excuse.HIDDEN, detail))

    def _watch(self, host: NodeHost) -> None:
        self._racks = {node.id: node.rack for node in self._site.topology.nodes}
        host.disk.on_unlink = partial(self._unlinked, host.name)

    def _unlinked(self, node: str, path: str, data: bytes) -> None:
        if copy := as_copy(node, path, data):
            request = serving.get(None)
            try:
                self._deleted(copy, request.opened_at if request else self._scheduler.now)
            except (Violation, Excused) as finding:
                self._scheduler.fail(finding)

    def _deleted(self, copy: Copy, asked_at: float) -> None:
        cramped = copy.node in self.cramped
        self.strays.deleted(copy, asked_at, cramped)
        if segment := self.live.now.get(copy.content.segment):
            enough = ANY_NODE_OR_RACK if cramped else promise(segment.code)
            left = self.census.of(segment.id)
            self._require_no_loss(segment, [copy], left, asked_at, enough, "deleted")

    def _require_no_loss(
        self,
        segment: Segment,
        gone: list[Copy],
        left: list[Copy],
        asked_at: float,
        enough: Protection,
        verb: str,
    ) -> None:
        enough = enough.at_most(promise(segment.code))
        seen = [*left, *self.harm.just_seen(asked_at)]
        after = self._protection(segment, seen, enough)
        if not after.covers(before := self._protection(segment, [*seen, *gone], enough)):
            raise Violation(
                Rule.DELETE,
                f"{segment} survived {before} until {self._describe(segment, gone)} was {verb}, "
                f"and now {after}: {self._describe(segment, left)}",
            )
        if self._readable(segment, [*left, *gone]) and not self._readable(segment, left):
            raise Excused(
                Excuse.OUTRUN, f"{segment} lost copies between a look at them and a delete"
            )

    def _committed(self, segment: Segment, before: Segment | None) -> None:
        copies = self.census.of(segment.id)
        wanted = READABLE if before else ANY_NODE.at_most(promise(segment.code))
        believed = [*copies, *self.harm.unnoticed(), *self.harm.just_seen(self._scheduler.now)]
        if not (found := self._protection(segment, believed, wanted)).covers(wanted):
            detail = f"{segment} was committed surviving {found}: {self._describe(segment, copies)}"
            self._scheduler.fail(Violation(Rule.WRITE_RULE, detail))
        elif not self._readable(segment, copies):
            self._scheduler.fail(
                Excused(Excuse.OUTRUN, f"{segment} lost copies on its way into the catalog")
            )

    def _placed(self, segment: Segment, copies: Iterable[Copy]) -> list[Placed]:
        fitting = (copy for copy in copies if segment.has(copy.content))
        return [Placed(copy.content.slot, copy.node, self._racks[copy.node]) for copy in fitting]

    def _readable(self, segment: Segment, copies: Iterable[Copy]) -> bool:
        return readable(segment.code, self._placed(segment, copies))

    def _protection(self, segment: Segment, copies: list[Copy], up_to: Protection) -> Protection:
        return protection(segment.code, self._placed(segment, copies), up_to)

    def _describe(self, segment: Segment, copies: list[Copy]) -> str:
        placed = sorted(self._placed(segment, copies))
        return ", ".join(f"slot {each.slot} on {each.node}" for each in placed) or "no copy"
