"""Presigned links: to share an object, or for a browser to save one straight to disk."""

import time
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from coordinator.catalog.database import Catalog
from coordinator.errors import Invalid
from coordinator.namespace.objects import find_object
from coordinator.s3.auth import MAX_EXPIRES_SECONDS
from coordinator.s3.signatures.sigv4 import (
    ALGORITHM,
    UNSIGNED,
    Signer,
    canonical_headers,
    canonical_query,
)
from services.clock import Clock
from services.config.settings import CoordinatorSettings

LINK_SECONDS = 60
"""A download has to begin within this time. It may go on for any length of time."""


class LinkRequest(BaseModel):
    bucket: Annotated[str, Field(pattern=r"^[^\x00]+$")]
    key: Annotated[str, Field(min_length=1)]
    seconds: Annotated[int, Field(ge=1, le=MAX_EXPIRES_SECONDS)] = LINK_SECONDS
    download: bool = True
    version: str | None = None


@dataclass(frozen=True)
class Link:
    url: str
    """Its path and query. It holds for the host by which it was asked for."""
    expires: int


def router(settings: CoordinatorSettings, catalog: Catalog, clock: Clock) -> APIRouter:
    routes = APIRouter()

    @routes.post("/links")
    async def make_link(wanted: LinkRequest, request: Request) -> Link:
        """A presigned URL that reads one object, by default as a file to be saved."""
        bucket, key, version = wanted.bucket, wanted.key, wanted.version
        if key in (".", ".."):
            raise Invalid(f"a browser would take the key {key} for a folder, so it has no link")
        await catalog.lookup(lambda session: find_object(session, bucket, key.encode(), version))
        return _presigned(settings, int(clock.time()), request.headers.get("host", ""), wanted)

    return routes


def _presigned(settings: CoordinatorSettings, now: int, host: str, wanted: LinkRequest) -> Link:
    secrets, bucket, key = settings.secrets, wanted.bucket, wanted.key
    timestamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(now))
    scope = f"{timestamp[:8]}/{settings.region}/s3/aws4_request"
    # With its slashes encoded, a key such as a/../b has no steps for a browser to resolve.
    plain = not wanted.download and {"", ".", ".."}.isdisjoint(key.split("/"))
    path = f"/{bucket}/{quote(key, safe='/' if plain else '')}"
    name = quote(key.rstrip("/").rpartition("/")[2] or "object", safe="")
    parameters = {
        "X-Amz-Algorithm": ALGORITHM,
        "X-Amz-Credential": f"{secrets.access_key}/{scope}",
        "X-Amz-Date": timestamp,
        "X-Amz-Expires": str(wanted.seconds),
        "X-Amz-SignedHeaders": "host",
    }
    if wanted.version is not None:
        parameters["versionId"] = wanted.version
    as_a_file = {
        "response-cache-control": "no-store",
        "response-content-disposition": f"attachment; filename*=UTF-8''{name}",
        # Or a browser would unpack an object that was stored with a Content-Encoding.
        "response-content-encoding": "identity",
        "response-content-type": "application/octet-stream",
    }
    query = canonical_query(
        list((parameters | as_a_file if wanted.download else parameters).items())
    )
    canonical = f"GET\n{path}\n{query}\n{canonical_headers({'host': host}, ['host'])}\n{UNSIGNED}"
    signature = Signer(secrets.secret_key, timestamp, scope).sign_request(canonical)
    return Link(f"{path}?{query}&X-Amz-Signature={signature}", now + wanted.seconds)
