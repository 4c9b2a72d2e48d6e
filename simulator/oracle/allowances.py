"""How long the store may lag behind its disks. But for these, the two kinds of `Excuse` and what
`Register.doubt_the_unanswered` allows, nothing may be lost, stale or misreported."""

from dataclasses import dataclass

from simulator.oracle.census import Copy

UNSHIPPED_SECONDS = 5.0
"""A commit that no client was told of reaches the nodes up to this long after it was made."""
JUST_SEEN_SECONDS = 1.0
LONGEST_LOOK_SECONDS = 30.0
"""A look at a copy is good for the first time, or up to the second if faults delay requests."""
NOTICE_HEARTBEATS = 4
"""A node that has lost its disk's contents has answered this many greetings before that shows."""
NOTICE_MARK_SECONDS = 0.5
"""An old catalog may serve this long after a node has told it of a commit that it lacks."""


@dataclass
class CatalogLoss:
    """What a catalog that is lost or put back may forget: background work, never an answer."""

    all_shipped_at: float = 0.0
    """When a catalog that was serving last reported no `unshipped_commits`."""

    def horizon(self, now: float) -> float:
        """What was committed before this moment must outlast the catalog's loss now."""
        return min(now - UNSHIPPED_SECONDS, self.all_shipped_at)


@dataclass(eq=False)
class Ghost:
    """A copy that a fault has destroyed or hidden, which the store may still count on."""

    copy: Copy
    since: float
    silent: bool
    """Only reading the copy would show it, so the store need not know before a scrub."""
    heartbeats: int = 0
    scrubbed: bool = False
    mended: bool = False
    """The spoiled file is gone, and its node has had a sound copy since."""

    @property
    def unnoticed(self) -> bool:
        if self.scrubbed or self.mended:
            return False
        return self.silent or self.heartbeats < NOTICE_HEARTBEATS
