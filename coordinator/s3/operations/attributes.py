"""GetObjectAttributes."""

from coordinator.namespace.attributes import Attributes, unpack
from coordinator.namespace.objects import find_object
from coordinator.s3.backend import Backend
from coordinator.s3.documents import branch, leaf
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.headers import conditions_of, http_date
from coordinator.s3.integrity import checksum_element, checksum_elements
from coordinator.s3.operations.listing import MAX_PAGE, storage_class
from coordinator.s3.operations.versions.answers import version_header
from coordinator.s3.request import Request, whole_number


async def get_attributes(backend: Backend, request: Request) -> Reply:
    found = await backend.catalog.lookup(
        lambda s: find_object(s, request.bucket, request.key, request.version)
    )
    row = found.row
    conditions_of(request.headers).require_expected(row)
    attributes = unpack(row.attributes)
    checksum = checksum_elements(attributes.checksum)
    offered = {
        "ETag": leaf("ETag", row.etag),
        "Checksum": branch("Checksum", checksum) if checksum else "",
        "ObjectParts": _parts(request, attributes) if attributes.packed_parts else "",
        "StorageClass": storage_class(row.storage_class),
        "ObjectSize": leaf("ObjectSize", row.size),
    }
    wanted = set(map(str.strip, request.headers.get("x-amz-object-attributes", "").split(",")))
    if not wanted <= offered.keys():
        cause = f"x-amz-object-attributes must list some of {', '.join(offered)}"
        raise S3Error(ErrorCode.InvalidArgument, cause)
    return xml_reply(
        "GetObjectAttributesResponse",
        *(element for name, element in offered.items() if name in wanted),
        headers=[("last-modified", http_date(int(row.modified))), *version_header(found)],
    )


def _parts(request: Request, attributes: Attributes) -> str:
    after, limit = (
        whole_number(request.headers.get(name, default), name)
        for name, default in (("x-amz-part-number-marker", "0"), ("x-amz-max-parts", str(MAX_PAGE)))
    )
    parts, limit = attributes.parts, min(limit, MAX_PAGE)
    later = [part for part in parts if part.number > after]
    entries = [
        branch(
            "Part",
            leaf("PartNumber", part.number),
            leaf("Size", part.size),
            checksum_element(attributes.checksum_of(part)),
        )
        for part in later[:limit]
    ]
    return branch(
        "ObjectParts",
        leaf("PartsCount", len(parts)),
        leaf("PartNumberMarker", after),
        leaf("NextPartNumberMarker", later[len(entries) - 1].number if entries else after),
        leaf("MaxParts", limit),
        leaf("IsTruncated", len(later) > limit > 0),
        *entries,
    )
