"""Following the live segments through commits, and through catalogs that are lost or put back."""

from collections.abc import Callable, Iterable

from simulator.oracle.allowances import CatalogLoss
from simulator.oracle.segments import CatalogView, Segment
from simulator.world.site import Site


class LiveSegments:
    def __init__(self, site: Site, on_commit: Callable[[Segment, Segment | None], None]) -> None:
        """`on_commit` is given each segment that is new or changed, and what it was before."""
        self.now: dict[int, Segment] = {}
        self.catalog = CatalogView(site.coordinator.catalog_file)
        self.loss = CatalogLoss()
        self.in_doubt = False
        """The catalog in place is an old or empty one. Its segments are not the store's."""
        self._scheduler, self._on_commit = site.scheduler, on_commit
        self._commit = 0
        self._ended: dict[Segment, float] = {}
        site.coordinator.after_thread = self.follow

    def follow(self) -> None:
        if not self.in_doubt and self.catalog.commit() != self._commit:
            self._take_over()

    def doubt(self) -> None:
        """Call it before the catalog's file is replaced."""
        self.catalog.close()
        self.in_doubt = True

    def trust(self) -> None:
        """The catalog in place has been recovered, or has shown that it serves."""
        if self.in_doubt:
            self.in_doubt = False
            self._take_over(announce=False)

    def may_be_needed(self) -> Iterable[Segment]:
        """Those that are live, and those that a lost catalog could bring back."""
        horizon = self.loss.horizon(self._scheduler.now)
        return [*self.now.values(), *(s for s, ended in self._ended.items() if ended >= horizon)]

    def _take_over(self, announce: bool = True) -> None:
        self._commit = self.catalog.commit()
        before, self.now = self.now, self.catalog.live()
        for segment in before.values():
            if self.now.get(segment.id) != segment:
                self._ended[segment] = self._scheduler.now
        for segment in self.now.values():
            if announce and before.get(segment.id) != segment:
                self._on_commit(segment, before.get(segment.id))
