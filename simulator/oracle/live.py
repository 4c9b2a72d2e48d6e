"""Following the live segments through commits, and through catalogs that are lost or put back."""

from collections.abc import Callable, Collection, Iterable

from simulator.oracle.allowances import CatalogLoss
from simulator.oracle.segments import CatalogView, Segment
from simulator.world.network import COORDINATOR, Connection
from simulator.world.site import Site


class LiveSegments:
    def __init__(
        self,
        site: Site,
        on_commit: Callable[[Segment, Segment | None], None],
        on_resume: Callable[[int, Collection[str]], None],
    ) -> None:
        """`on_commit` is given each segment that is new or changed, and what it was before.

        `on_resume` is given the commit from which an old catalog goes on, and the nodes it heard.
        """
        self.shipped = 0
        """The latest commit that has been in the store's backups."""
        self._on_resume = on_resume
        self._heard: set[str] = set()
        site.network.on_answer.append(self._note_answer)
        self.now: dict[int, Segment] = {}
        self.ever: set[int] = set()
        self.catalog = CatalogView(site.coordinator.catalog_file)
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
            self.acted()
            self._take_over()

    def acted(self) -> None:
        """The catalog in place has committed, or has answered a read."""
        if self.in_doubt:
            self._on_resume(self._commit or 0, self._heard)

    def doubt(self) -> None:
        """Call it before the catalog's file is replaced."""
        self.catalog.close()
        self._heard.clear()
        self.in_doubt, self._commit = True, None

    def trust(self) -> None:
        """The catalog in place has been recovered, or has shown that it serves."""
        if self.in_doubt:
            self._take_over()

    def may_be_needed(self) -> Iterable[Segment]:
        """Those that are live, and those that a lost catalog could bring back."""
        horizon = self.loss.horizon(self._scheduler.now)
        return [*self.now.values(), *(s for s, ended in self._ended.items() if ended >= horizon)]

    def _note_answer(self, connection: Connection) -> None:
        if self.in_doubt and connection.caller.name == COORDINATOR:
            self._heard.add(connection.host)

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
