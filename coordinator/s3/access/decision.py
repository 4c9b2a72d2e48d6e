"""The decision on a request's access. Whatever nothing allows is denied."""

from dataclasses import dataclass
from typing import NamedTuple

from coordinator.namespace.errors import shown
from coordinator.namespace.keys import NO_RIGHTS, Rights
from coordinator.s3.access.actions import Action
from coordinator.s3.access.conditions import Facts
from coordinator.s3.access.rules import NO_RULES, Rules
from coordinator.s3.errors import ErrorCode, S3Error

MAX_COMPARED = 4096
"""No policy is held against a longer text: the request is denied. Browsers send none."""

_WAY_BACK_IN = frozenset(
    [Action.GetBucketPolicy, Action.PutBucketPolicy, Action.DeleteBucketPolicy]
)
"""No policy keeps the store's own key from these."""


class Caller(NamedTuple):
    key_id: str
    """Empty without credentials. The token counts as the store's own key."""
    rights: Rights

    @property
    def is_owner(self) -> bool:
        return self.rights.buckets is None


ANONYMOUS = Caller("", NO_RIGHTS)


@dataclass(slots=True)
class Permit:
    """What the sender of one request may do in one bucket.

    It reads nothing from the catalog, so it may be asked inside a transaction.
    """

    caller: Caller
    bucket: str
    rules: Rules
    facts: Facts

    def allows(self, action: Action, key: bytes = b"", version: str | None = None) -> bool:
        """With no key, on the bucket. With a version, by the action's form for versions."""
        if version:
            return self._decide(action.on_version(), key, {**self.facts, "s3:versionid": version})
        return self._decide(action, key, self.facts)

    def require(self, action: Action, key: bytes = b"", version: str | None = None) -> None:
        if not self.allows(action, key, version):
            raise self.refusal(action.on_version() if version else action)

    def allows_listing(self, key: bytes) -> bool:
        """Whether a listing could tell the caller that there is such a key, or none."""
        return self._decide(Action.ListBucket, b"", {**self.facts, "s3:prefix": key.decode()})

    def might_allow(self, action: Action) -> bool:
        """False if it is plain that the action is allowed on no key at all."""
        policy, caller = self.rules.policy, self.caller
        statements = policy.about(caller.key_id, action) if policy else []
        by_key = caller.rights.allow(self.bucket, action.needs)
        return by_key or any(not statement.denies for statement in statements)

    def refusal(self, action: Action) -> S3Error:
        if self.caller is ANONYMOUS:
            return no_credentials()
        cause = f"this key is not allowed s3:{action.name} in bucket {shown(self.bucket)}"
        if not self.caller.rights.allow(self.bucket, action.needs):
            return S3Error(ErrorCode.AccessDenied, f"{cause}: that takes {action.needs} access")
        return S3Error(ErrorCode.AccessDenied, f"{cause}: the bucket's policy denies it")

    def _decide(self, action: Action, key: bytes, facts: Facts) -> bool:
        caller, policy = self.caller, self.rules.policy
        by_key = caller.rights.allow(self.bucket, action.needs)
        if policy is None or (caller.is_owner and action in _WAY_BACK_IN):
            return by_key
        resource = f"{self.bucket}/{key.decode()}" if key else self.bucket
        if max(map(len, (resource, *facts.values()))) > MAX_COMPARED:
            return False
        applying = [s for s in policy.about(caller.key_id, action) if s.covers(resource, facts)]
        if any(statement.denies for statement in applying):
            return False
        if by_key:
            return True
        if caller is ANONYMOUS and self.rules.block.restrict_public_buckets and policy.is_public:
            return False
        return bool(applying) and action.needs != "admin"


NO_PERMIT = Permit(ANONYMOUS, "", NO_RULES, {})


def no_credentials() -> S3Error:
    """The same whatever was asked for, so that it tells nothing of buckets or keys."""
    cause = "the request has no credentials: sign it, or send the bearer token"
    return S3Error(ErrorCode.AccessDenied, cause)
