"""The client's methods for the admin API. Each returns the route's JSON, parsed."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from urllib.parse import quote

from rackstore.client.connection import Connection
from rackstore.errors import RackstoreError

JOB_SECONDS = 30 * 86400
"""Jobs answer when they are done, however much data there is."""


class AdminRoutes(Connection):
    def admin(
        self,
        method: str,
        route: str,
        body: object = None,
        *,
        params: Mapping[str, str] | None = None,
        timeout: float | None = None,
    ) -> Any:
        """Any route under /_api/v1/."""
        response = self.request(
            method,
            f"/_api/v1/{route}",
            params=params,
            headers=None if body is None else {"content-type": "application/json"},
            content=None if body is None else json.dumps(body).encode(),
            timeout=timeout,
        )
        return self._json(response)

    def status(self) -> Any:
        return self.admin("GET", "status")

    def margin(self) -> Any:
        """How many more losses the weakest data survives."""
        return self.admin("GET", "margin")

    def damaged(self) -> Any:
        """The objects that cannot be read: the route's pages, joined."""
        objects: list[Any] = []
        after: dict[str, str] = {}
        while True:
            page = self.admin("GET", "damaged", params=after, timeout=JOB_SECONDS)
            objects += page["objects"]
            if not page["more"]:
                return {"objects": objects}
            after = {"after_bucket": objects[-1]["bucket"], "after_key": objects[-1]["key"]}

    def topology(self) -> Any:
        return self.admin("GET", "topology")

    def add_nodes(self, nodes: Iterable[Mapping[str, object]]) -> Any:
        """Add nodes, or update known ones, each given as `topology` lists them."""
        return self.admin("POST", "topology", {"nodes": list(nodes)})

    def buckets(self) -> Any:
        return self.admin("GET", "buckets")

    def codes(self, spec: str | None = None) -> Any:
        return self.admin("GET", "codes" if spec is None else f"codes/{path_part(spec)}")

    def placement(self, bucket: str, key: str, version: str | None = None) -> Any:
        """Where each chunk of an object lies."""
        named = {} if version is None else {"version": version}
        return self.admin("GET", "placement", params={"bucket": bucket, "key": key, **named})

    def plan(self, segment: str, slot: int) -> Any:
        """The plan that would rebuild a chunk."""
        return self.admin("GET", "plan", params={"segment": segment, "slot": str(slot)})

    def repair(self) -> Any:
        return self.admin("POST", "repair", timeout=JOB_SECONDS)

    def scrub(self) -> Any:
        return self.admin("POST", "scrub", timeout=JOB_SECONDS)

    def collect(self) -> Any:
        """Compact segments and delete garbage now."""
        return self.admin("POST", "collect", timeout=JOB_SECONDS)

    def drain(self, target: str) -> Any:
        return self.admin("POST", "drain", {"target": target}, timeout=JOB_SECONDS)

    def undo_drain(self, target: str) -> Any:
        return self.admin("DELETE", f"drain/{path_part(target)}")

    def recode(self, bucket: str, code: str, allow_unsafe: bool = False) -> Any:
        body = {"bucket": bucket, "code": code, "allow_unsafe": allow_unsafe}
        return self.admin("POST", "recode", body, timeout=JOB_SECONDS)

    def bucket_codes(self) -> Any:
        return self.admin("GET", "bucket-codes")

    def jobs(self) -> Any:
        return self.admin("GET", "jobs")

    def repairs(self) -> Any:
        return self.admin("GET", "repairs")

    def traffic(self) -> Any:
        return self.admin("GET", "traffic")

    def fail(self, target: str, mode: str = "kill") -> Any:
        return self.admin("POST", "faults", {"target": target, "mode": mode})

    def loss(self, targets: Sequence[str]) -> Any:
        """What wiping or corrupting them would destroy."""
        query = "&".join(f"target={path_part(target)}" for target in targets)
        return self.admin("GET", f"faults/loss?{query}", timeout=JOB_SECONDS)

    def restore(self, target: str) -> Any:
        return self.admin("DELETE", f"faults/{path_part(target)}")

    def metrics_token(self) -> Any:
        return self.admin("GET", "metrics-token")

    def keys(self) -> Any:
        return self.admin("GET", "keys")

    def create_key(self, buckets: Sequence[str], access: str = "read") -> Any:
        return self.admin("POST", "keys", {"buckets": list(buckets), "access": access})

    def revoke_key(self, key_id: str) -> Any:
        return self.admin("DELETE", f"keys/{path_part(key_id)}")


def s3_path(bucket: str, key: str | None = None) -> str:
    """An empty name would turn a request about an object into one about its bucket."""
    if not bucket or "/" in bucket or bucket.startswith("_"):
        raise RackstoreError(f"{bucket[:80]!r} is not a bucket's name")
    if key == "":
        raise RackstoreError("an object's key cannot be empty")
    parts = [bucket] if key is None else [bucket, *key.split("/")]
    return "/" + "/".join(map(path_part, parts))


def path_part(text: str) -> str:
    """`text` between two slashes of a URL, where nothing takes it for `.` or `..`."""
    if text in (".", ".."):
        return text.replace(".", "%2E")
    return quote(text, safe="", errors="surrogateescape")
