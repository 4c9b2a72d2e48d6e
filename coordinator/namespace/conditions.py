"""What a request demands of the object that it reads or replaces (RFC 9110, section 13)."""

from typing import NamedTuple

from coordinator.catalog.rows import VersionRow
from coordinator.namespace.errors import PreconditionFailed


class Conditions(NamedTuple):
    match: frozenset[str] | None = None
    """ETags without their quotes, or `*`."""
    none_match: frozenset[str] | None = None
    modified_since: float | None = None
    unmodified_since: float | None = None

    def require_expected(self, row: VersionRow) -> None:
        """Raises unless `row` is the version that the client has in mind."""
        if self.match is not None:
            if self.match.isdisjoint(("*", row.etag)):
                raise PreconditionFailed(f"the object's ETag is {row.etag}, not the one given")
        elif self.unmodified_since is not None and int(row.modified) > self.unmodified_since:
            raise PreconditionFailed("the object was modified after the time given")

    def already_seen(self, row: VersionRow) -> bool:
        """Whether the client asked for any version but this."""
        if self.none_match is not None:
            return not self.none_match.isdisjoint(("*", row.etag))
        return self.modified_since is not None and int(row.modified) <= self.modified_since

    def require_all(self, row: VersionRow) -> None:
        self.require_expected(row)
        if self.already_seen(row):
            raise PreconditionFailed(
                "the object exists, and If-None-Match or If-Modified-Since rules it out"
            )


UNCONDITIONAL = Conditions()
