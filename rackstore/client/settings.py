"""The client's methods for a bucket's settings, and for a version's lock."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from rackstore.client.access import AccessRoutes
from rackstore.client.admin import s3_path
from rackstore.client.documents import (
    Document,
    as_document,
    as_xml,
    bypass_header,
    version_query,
)


class Settings(AccessRoutes):
    def versioning(self, bucket: str) -> str | None:
        """`Enabled` or `Suspended`, or None if it was never set."""
        return self._document(bucket, "versioning").get("Status")

    def set_versioning(self, bucket: str, enabled: bool = True) -> None:
        """Suspending it keeps the versions that there are."""
        status = {"Status": "Enabled" if enabled else "Suspended"}
        self._set_rules(bucket, "versioning", as_xml("VersioningConfiguration", status))

    def object_lock(self, bucket: str) -> Document | None:
        """None without object lock, and otherwise its default retention, which may be empty."""
        found = self._document(bucket, "object-lock", "ObjectLockConfigurationNotFoundError")
        return dict(found.get("Rule", {}).get("DefaultRetention", {})) if found else None

    def set_object_lock(
        self, bucket: str, mode: str | None = None, *, days: int = 0, years: int = 0
    ) -> None:
        """Enable it for good, with or without a default retention. Versioning must be enabled."""
        lock: Document = {"ObjectLockEnabled": "Enabled"}
        if mode or days or years:
            period = {name: n for name, n in (("Days", days), ("Years", years)) if n}
            lock["Rule"] = {"DefaultRetention": {"Mode": (mode or "").upper(), **period}}
        self._set_rules(bucket, "object-lock", as_xml("ObjectLockConfiguration", lock))

    def lifecycle(self, bucket: str) -> list[Document]:
        return list(
            self._document(bucket, "lifecycle", "NoSuchLifecycleConfiguration").get("Rule", [])
        )

    def set_lifecycle(self, bucket: str, rules: Sequence[Mapping[str, Any]]) -> None:
        """Replace all its rules. Each has the elements of S3's XML, as `lifecycle` gives them."""
        body = as_xml("LifecycleConfiguration", {"Rule": list(rules)}) if rules else None
        self._set_rules(bucket, "lifecycle", body)

    def set_quota(self, bucket: str, quota_bytes: int | None) -> None:
        """On its objects, old versions and unfinished uploads together. None lifts it."""
        self.admin("PUT", f"buckets{s3_path(bucket)}/quota", {"quota_bytes": quota_bytes})

    def set_retention(
        self,
        bucket: str,
        key: str,
        mode: str | None,
        until: datetime | None = None,
        *,
        version: str | None = None,
        bypass_governance: bool = False,
    ) -> None:
        """Retain a version in `governance` or `compliance` mode. None lifts its retention."""
        retention = {"Mode": mode.upper()} if mode else {}
        if until:
            retention["RetainUntilDate"] = until.astimezone(UTC).isoformat()
        self.request(
            "PUT",
            s3_path(bucket, key),
            params={"retention": "", **version_query(version)},
            headers=bypass_header(bypass_governance),
            content=as_xml("Retention", retention),
        )

    def set_legal_hold(
        self, bucket: str, key: str, on: bool = True, *, version: str | None = None
    ) -> None:
        hold = as_xml("LegalHold", {"Status": "ON" if on else "OFF"})
        query = {"legal-hold": "", **version_query(version)}
        self.request("PUT", s3_path(bucket, key), params=query, content=hold)

    def _document(self, bucket: str, name: str, absent: str | None = None) -> Document:
        text = self._rules(bucket, name, absent)
        return {} if text is None else as_document(self._xml(text))
