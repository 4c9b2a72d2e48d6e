"""The decision on a request's access. Whatever nothing allows is denied."""

from dataclasses import dataclass

from coordinator.namespace.errors import shown
from coordinator.namespace.keys import NO_RIGHTS, Rights
from coordinator.s3.access.actions import Action
from coordinator.s3.errors import ErrorCode, S3Error


@dataclass(slots=True)
class Permit:
    """What the sender of one request may do in one bucket.

    It reads nothing from the catalog, so it may be asked inside a transaction.
    """

    rights: Rights = NO_RIGHTS
    bucket: str = ""

    def allows(self, action: Action, key: bytes = b"", version: str | None = None) -> bool:
        """With no key, on the bucket. With a version, by the action's form for versions."""
        if version:
            action = action.on_version()
        return self.rights.allow(self.bucket, action.needs)

    def require(self, action: Action, key: bytes = b"", version: str | None = None) -> None:
        if not self.allows(action, key, version):
            name = (action.on_version() if version else action).name
            cause = f"this key is not allowed s3:{name} in bucket {shown(self.bucket)}"
            raise S3Error(ErrorCode.AccessDenied, cause)
