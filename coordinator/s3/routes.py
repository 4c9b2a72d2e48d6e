"""Which operation a request is, and whether its sender may ask for it."""

from coordinator.namespace.objects import require_key_length
from coordinator.s3.access.cors import require_form_origin
from coordinator.s3.access.gate import admit, turn_away_strangers
from coordinator.s3.access.rules import Rules
from coordinator.s3.auth import authenticate
from coordinator.s3.backend import Backend
from coordinator.s3.errors import ErrorCode, S3Error, unsupported
from coordinator.s3.forms.upload import is_form, open_form
from coordinator.s3.model.operation import Handler, Operation, Target
from coordinator.s3.model.screening import screen
from coordinator.s3.model.supported import OPERATIONS, POST_OBJECT
from coordinator.s3.model.unsupported import SUB_RESOURCES
from coordinator.s3.request import Request

_SUB_RESOURCES = {*SUB_RESOURCES.words, *(each.sub_resource for each in OPERATIONS)} - {""}
_PLAIN = {(o.method, o.target, o.sub_resource): o for o in OPERATIONS if not o.when}
_VARIANTS = {(o.method, o.target, o.sub_resource): o for o in OPERATIONS if o.when}


async def route(backend: Backend, request: Request, rules: Rules) -> Handler:
    """The only way to a handler."""
    if is_form(request):
        require_form_origin(rules.cors, request.headers.get("origin"), request.base_url)
        caller = await open_form(backend, request)
    else:
        caller = await authenticate(backend, request)
    turn_away_strangers(request, caller, rules)
    if request.method in ("GET", "HEAD"):
        await backend.membership.require_readable()
    else:
        backend.lineage.require_current()
    operation = POST_OBJECT if request.form else _operation_of(request)
    await admit(backend, request, operation, caller, rules)
    screen(request, operation)
    require_key_length(request.key)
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
        raise unsupported("a POST to a bucket that is not multipart/form-data")
    raise S3Error(ErrorCode.MethodNotAllowed, f"{request.method} is not allowed on this path")
