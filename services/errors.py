"""What can go wrong with a node or a chunk. Absent, corrupt and unreachable are told apart."""

from typing import ClassVar

from services.traffic import Tally


class SetupError(Exception):
    """Settings, a topology or a folder cannot be used as they are. Nothing was changed."""


class NodeError(Exception):
    """A request to a node failed. When a step's helper is to blame, `node` names the helper."""

    kind: ClassVar[str] = "failed"
    status: ClassVar[int] = 500

    def __init__(self, message: str, node: str = "", chunk: str = "") -> None:
        super().__init__(message)
        self.node = node
        self.chunk = chunk
        """The name of the chunk concerned, if there is one."""
        self.tally = Tally()
        """What had moved before the failure."""


class Unreachable(NodeError):
    """No answer, or one that was damaged on its way. It says nothing about the chunk."""

    kind, status = "unreachable", 504


class Absent(NodeError):
    """The node answered, and does not have the chunk."""

    kind, status = "absent", 404


class Corrupt(NodeError):
    """The chunk fails its checksums, or is not the one asked for."""

    kind, status = "corrupt", 422


class Mismatch(NodeError):
    """A plan ran, but its result is not the chunk that was written. It was not stored."""

    kind, status = "mismatch", 409


class DiskFull(NodeError):
    kind, status = "full", 507


class Refused(NodeError):
    """The secret is wrong, or the request was meant for another store or another node."""

    kind, status = "refused", 403


class BadRequest(NodeError):
    """The request is malformed or past a limit."""

    kind, status = "bad-request", 400


KINDS = {error.kind: error for error in NodeError.__subclasses__()}
