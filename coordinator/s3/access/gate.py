"""Which actions a request amounts to. All of them must be allowed before its handler runs."""

from coordinator.s3.access.actions import Action
from coordinator.s3.access.decision import Permit
from coordinator.s3.backend import Backend
from coordinator.s3.request import Request

_IMPLIED = {
    "x-amz-tagging": Action.PutObjectTagging,
    "x-amz-object-lock-mode": Action.PutObjectRetention,
    "x-amz-object-lock-retain-until-date": Action.PutObjectRetention,
    "x-amz-object-lock-legal-hold": Action.PutObjectLegalHold,
}
"""Headers with which a write does what is otherwise an operation of its own."""


def admit(request: Request, action: Action) -> None:
    permit, headers = request.permit, request.headers
    if action is Action.ListAllMyBuckets:
        return  # its handler shows a key its own
    if action is Action.DeleteObject and not request.key:
        permit.require(action)  # and its handler asks about each key of the batch
        return
    permit.require(action, request.key, request.query.get("versionId"))
    if action is Action.PutObject:
        for header in _IMPLIED.keys() & headers.keys():
            permit.require(_IMPLIED[header], request.key)
    elif action is Action.CreateBucket:
        if headers.get("x-amz-bucket-object-lock-enabled", "false").lower() != "false":
            permit.require(Action.PutBucketObjectLockConfiguration)


async def permit_in(backend: Backend, request: Request, bucket: str) -> Permit:
    """What the request's sender may do in a further bucket, such as that of a copy's source."""
    return Permit(request.permit.rights, bucket)
