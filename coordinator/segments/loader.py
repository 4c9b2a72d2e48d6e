"""Looking a segment up."""

from coordinator.catalog.database import Catalog
from coordinator.cluster.membership import Membership
from coordinator.segments.codes import Codes
from coordinator.segments.segment import Segment, load_segment, require_known_nodes


class SegmentLoader:
    def __init__(self, catalog: Catalog, codes: Codes, membership: Membership) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership

    async def load(self, segment: int) -> Segment | None:
        """As the catalog has it now. Every node that it names is then a member."""
        loaded = await self._catalog.lookup(lambda s: load_segment(s, self._codes, segment))
        if loaded and not loaded.nodes <= self._membership.members.keys():
            await self._membership.refresh()
            require_known_nodes(loaded, self._membership.members)
        return loaded
