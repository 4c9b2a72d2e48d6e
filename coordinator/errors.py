"""Why the coordinator turns a request down. Each front maps these to its own error format."""


class StoreError(Exception):
    status = 500


class Invalid(StoreError):
    status = 400


class NotFound(StoreError):
    status = 404


class Conflict(StoreError):
    status = 409


class Unavailable(StoreError):
    """It cannot be done now, for the reason given. It may work when nodes or the catalog return."""

    status = 503


class CatalogDown(Unavailable):
    """Its database does not answer, or cannot commit."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the catalog is unavailable: {cause}")
        self.cause = cause


class TooFewNodes(Unavailable):
    """A write was refused before its commit, so the old version stays."""


class DamagedRow(Unavailable):
    """The catalog's record of where some bytes are cannot be trusted."""


class NotPacked(Unavailable):
    """An object's extents are wanted, and its body is still inline."""
