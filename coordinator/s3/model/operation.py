"""One row of the table of operations."""

from collections.abc import Awaitable, Callable
from enum import Enum

from coordinator.s3.access.actions import Action
from coordinator.s3.backend import Backend
from coordinator.s3.documents import Shape
from coordinator.s3.exchange import Reply
from coordinator.s3.request import Request

Handler = Callable[[Backend, Request], Awaitable[Reply | None]]
"""It returns None if it has sent its answer itself."""

_ACTIONS = {
    name: action
    for action, names in {
        Action.ListAllMyBuckets: "ListBuckets",
        Action.ListBucket: "HeadBucket ListObjects ListObjectsV2",
        Action.ListBucketVersions: "ListObjectVersions",
        Action.ListBucketMultipartUploads: "ListMultipartUploads",
        Action.PutBucketTagging: "DeleteBucketTagging",
        Action.GetBucketCORS: "GetBucketCors",
        Action.PutBucketCORS: "PutBucketCors DeleteBucketCors",
        Action.GetBucketPublicAccessBlock: "GetPublicAccessBlock",
        Action.PutBucketPublicAccessBlock: "PutPublicAccessBlock DeletePublicAccessBlock",
        Action.GetBucketObjectLockConfiguration: "GetObjectLockConfiguration",
        Action.PutBucketObjectLockConfiguration: "PutObjectLockConfiguration",
        Action.GetLifecycleConfiguration: "GetBucketLifecycleConfiguration GetBucketLifecycle",
        Action.PutLifecycleConfiguration: "PutBucketLifecycleConfiguration PutBucketLifecycle"
        " DeleteBucketLifecycle",
        Action.GetObject: "HeadObject",
        Action.PutObject: "CopyObject PostObject CreateMultipartUpload UploadPart UploadPartCopy"
        " CompleteMultipartUpload",
        Action.DeleteObject: "DeleteObjects",
        Action.ListMultipartUploadParts: "ListParts",
    }.items()
    for name in names.split()
}


class Target(Enum):
    STORE = "/"
    BUCKET = "/bucket"
    OBJECT = "/bucket/key"


class Names:
    """Names of headers or parameters, given as words. One that ends in `*` is a prefix."""

    def __init__(self, *texts: str) -> None:
        self.words = tuple(word for text in texts for word in text.split())
        self._exact = frozenset(self.words)
        self._prefixes = tuple(word[:-1] for word in self.words if word.endswith("*"))

    def __contains__(self, name: str) -> bool:
        return name in self._exact or name.startswith(self._prefixes)


class Operation:
    """`request` is the method, the target and any sub-resource, as in `GET /bucket?tagging`.

    `query` and `headers` name what the handler honours, and `document` is its body's XML. Of two
    operations with the same `request`, one has a `when`, and is chosen if that holds.

    Its `action` is the one of its own name, unless `_ACTIONS` gives another. `action.needs` says
    whether a key must have read, write or admin access for it.
    """

    def __init__(
        self,
        name: str,
        request: str,
        handler: Handler,
        *,
        query: str = "",
        headers: str = "",
        document: Shape | None = None,
        when: Callable[[Request], bool] | None = None,
    ) -> None:
        self.name, self.handler, self.document, self.when = name, handler, document, when
        self.action = _ACTIONS.get(name) or Action[name]
        self.method, _, url = request.partition(" ")
        path, _, self.sub_resource = url.partition("?")
        self.target = Target(path)
        self.query, self.headers = Names(self.sub_resource, query), Names(headers)

    @property
    def writes(self) -> bool:
        return self.method not in ("GET", "HEAD")
