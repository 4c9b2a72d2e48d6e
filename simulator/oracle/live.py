"""Following the live segments through commits, and through catalogs that are lost or put back."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager

from simulator.oracle.allowances import CatalogLoss
from simulator.oracle.findings import Stale
from simulator.oracle.segments import CatalogView, Segment
from simulator.oracle.witnesses import Witnesses
from simulator.world.network import Connection
from simulator.world.site import Site


class LiveSegments:
    def __init__(
        self,
        site: Site,
        on_commit: Callable[[Segment, Segment | None], None],
        on_resume: Callable[[int, Collection[str]], None],
    ) -> None:
        """`on_commit` is given each segment that is new or changed, and what it was before.

        `on_resume` is given the commit from which an old catalog goes on, and the nodes it heard,
        if their word entitles it to.
        """
        self.shipped = 0
        """The latest commit that has been in the store's backups."""
        self._on_resume = on_resume
        site.network.on_request.append(self._note_request)
        site.network.on_answer.append(self._note_answer)
        self.now: dict[int, Segment] = {}
        self.ever: set[int] = set()
        self.catalog = CatalogView(site.coordinator.catalog_file)
        self.witnesses = Witnesses(site, self.catalog)
        self.loss = CatalogLoss()
        self.in_doubt = False
        """The catalog in place is an old or empty one. Its segments are not the store's."""
        self._scheduler, self._on_commit = site.scheduler, on_commit
        self._commit: int | None = 0
        self._ended: dict[Segment, float] = {}
        site.coordinator.after_thread = self.follow

    def follow(self) -> None:
        """A catalog in doubt that commits has claimed to be the store's, and is held to that."""
        commit = self.catalog.commit()
        if self._commit is None:
            self._commit = commit
        elif commit != self._commit:
            if self.in_doubt and self.witnesses.allow_commits(self.witnesses.heard):
                self._resume()
            self._take_over()

    @contextmanager
    def judging_answer(self) -> Iterator[None]:
        """An old catalog may be excused for a stale answer, and for no other wrong one."""
        try:
            yield
        except Stale:
            self._answered()
            raise
        self._answered()

    def doubt(self) -> None:
        """Call it before the catalog's file is replaced."""
        self.catalog.close()
        self.witnesses.forget()
        self.in_doubt, self._commit = True, None

    def trust(self) -> None:
        """The catalog in place has been recovered, or has shown that it serves."""
        if self.in_doubt:
            self._take_over()

    def may_be_needed(self) -> Iterable[Segment]:
        """Those that are live, and those that a lost catalog could bring back."""
        horizon = self.loss.horizon(self._scheduler.now)
        return [*self.now.values(), *(s for s, ended in self._ended.items() if ended >= horizon)]

    def _answered(self) -> None:
        if self.in_doubt and self._commit is not None and self.witnesses.allow_reads():
            self._resume()

    def _resume(self) -> None:
        commit = self._commit or 0
        if not self.witnesses.object_to(commit):
            self._on_resume(commit, self.witnesses.heard)

    def _note_request(self, connection: Connection) -> None:
        if self.in_doubt:
            self.witnesses.note_request(connection)

    def _note_answer(self, connection: Connection) -> None:
        if self.in_doubt:
            self.witnesses.note_answer(connection)

    def _take_over(self) -> None:
        continues, self.in_doubt = not self.in_doubt, False
        self._commit = self.catalog.commit()
        self.shipped = self.catalog.shipped() or self.shipped
        before, self.now = self.now, self.catalog.live()
        self.ever.update(self.now)
        for segment in before.values():
            if self.now.get(segment.id) != segment:
                self._ended[segment] = self._scheduler.now
        for segment in self.now.values():
            if continues and before.get(segment.id) != segment:
                self._on_commit(segment, before.get(segment.id))
