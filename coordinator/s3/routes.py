"""Which operation a request is, and whether its sender may ask for it."""

from coordinator.namespace.errors import shown
from coordinator.namespace.objects import require_key_length
from coordinator.s3.access.gate import admit
from coordinator.s3.errors import ErrorCode, S3Error, unsupported
from coordinator.s3.model.operation import Handler, Operation, Target
from coordinator.s3.model.screening import screen
from coordinator.s3.model.supported import OPERATIONS
from coordinator.s3.model.unsupported import SUB_RESOURCES
from coordinator.s3.request import Request, require_only_version

_SUB_RESOURCES = {*SUB_RESOURCES.words, *(each.sub_resource for each in OPERATIONS)} - {""}
_PLAIN = {(o.method, o.target, o.sub_resource): o for o in OPERATIONS if not o.when}
_VARIANTS = {(o.method, o.target, o.sub_resource): o for o in OPERATIONS if o.when}


def route(request: Request) -> Handler:
    if request.bucket and not request.permit.rights.allow(request.bucket):
        raise S3Error(ErrorCode.AccessDenied, f"this key is not for bucket {shown(request.bucket)}")
    operation = _operation_of(request)
    admit(request, operation.action)
    screen(request, operation)
    require_key_length(request.key)
    require_only_version(request.query.get("versionId"))
    request.document = operation.document
    return operation.handler


def _operation_of(request: Request) -> Operation:
    target = Target.OBJECT if request.key else Target.BUCKET if request.bucket else Target.STORE
    sub_resource = "&".join(sorted(_SUB_RESOURCES.intersection(request.query)))
    where = request.method, target, sub_resource
    if (variant := _VARIANTS.get(where)) and variant.when and variant.when(request):
        return variant
    if plain := _PLAIN.get(where):
        return plain
    if sub_resource:
        raise unsupported(f"{request.method} ?{sub_resource}")
    if request.method == "POST" and target is Target.BUCKET:
        raise unsupported("uploading by a form")
    raise S3Error(ErrorCode.MethodNotAllowed, f"{request.method} is not allowed on this path")
