"""Users' requests about versions and locks, each entered in the history or checked against it."""

import re
from collections.abc import Callable
from hashlib import md5

from services.logs import log
from simulator.oracle.history import MARKER, Register, Version
from simulator.oracle.judge import Judge
from simulator.play.api import Api
from simulator.scenario import Event
from simulator.world.scheduler import Scheduler

LOCKED = "set"

_VERSIONING = b"<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"
_OBJECT_LOCK = (
    b"<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>"
    b"</ObjectLockConfiguration>"
)
_HOLD = "<LegalHold><Status>{}</Status></LegalHold>"
_RETENTION = (
    "<Retention><Mode>COMPLIANCE</Mode>"
    "<RetainUntilDate>2400-01-01T00:00:00Z</RetainUntilDate></Retention>"
)
_LISTED = re.compile(r"(?:<ETag>&quot;([^&]*)&quot;</ETag>.*?)?<VersionId>(.*?)</VersionId>")


class Versions:
    def __init__(
        self, api: Api, judge: Judge, scheduler: Scheduler, digest_of: Callable[[str], str]
    ) -> None:
        self._api, self._judge, self._scheduler = api, judge, scheduler
        self._known, self._digest_of = judge.history.versions, digest_of

    async def keep(self, event: Event) -> None:
        await self._api.ask("PUT", f"/{event.target}?versioning", _VERSIONING)
        await self._api.ask("PUT", f"/{event.target}?object-lock", _OBJECT_LOCK)

    async def lock(self, event: Event) -> None:
        if version := self._old_version(event):
            if event.amount % 3:
                await self._set(version, version.hold, LOCKED, "legal-hold", _HOLD.format("ON"))
            else:
                await self._set(version, version.retention, LOCKED, "retention", _RETENTION)

    async def unlock(self, event: Event) -> None:
        if version := self._old_version(event):
            await self._set(version, version.hold, None, "legal-hold", _HOLD.format("OFF"))

    async def remove(self, event: Event) -> None:
        if not (version := self._old_version(event)):
            return
        started, content = self._scheduler.now, version.content
        as_it_was = content.possible
        version.begin_removal()
        bypass = {"x-amz-bypass-governance-retention": "true"}
        status = (await self._api.ask("DELETE", f"/{version.target}", headers=bypass)).status
        log("removed", version=version.target, status=status)
        outcomes: dict[int, list[str | None]] = {204: [None], 403: as_it_was}
        content.end_write(outcomes.get(status), self._scheduler.now)
        if status == 204:
            version.removed(started, self._scheduler.now)
        elif status == 403:
            with self._judge.live.judging_answer():
                version.kept_by_a_lock()

    async def read(self, version: Version) -> bool:
        """False if the store could not say."""
        started, answer = self._scheduler.now, await self._api.ask("GET", f"/{version.target}")
        values = {200: md5(answer.body).hexdigest(), 404: None, 405: MARKER}
        if answer.status not in values:
            return False
        with self._judge.live.judging_answer():
            version.content.read(values[answer.status], started, self._scheduler.now)
            if answer.status == 200:
                held = answer.headers.get("x-amz-object-lock-legal-hold") == "ON"
                retained = "x-amz-object-lock-mode" in answer.headers
                for lock, is_set in ((version.hold, held), (version.retention, retained)):
                    lock.read(LOCKED if is_set else None, started, self._scheduler.now)
        return True

    async def list(self, bucket: str) -> bool:
        """False if the store could not say."""
        if not (known := [each for each in self._known if each.path.startswith(f"{bucket}/")]):
            return True
        started, answer = self._scheduler.now, await self._api.ask("GET", f"/{bucket}?versions")
        if answer.status != 200:
            return False
        found = _LISTED.findall(answer.body.decode())
        listed = {id: self._digest_of(etag) if etag else MARKER for etag, id in found}
        with self._judge.live.judging_answer():
            for version in known:
                version.content.read(listed.get(version.id), started, self._scheduler.now)
        return True

    def _old_version(self, event: Event) -> Version | None:
        """Never a key's newest, so that what the key itself reads as does not change."""
        older = [version for version in self._known if version.path == event.target][:-1]
        free = [each for each in older if not each.in_use and any(each.content.possible)]
        return free[event.amount % len(free)] if free else None

    async def _set(
        self, version: Version, lock: Register[str], value: str | None, name: str, document: str
    ) -> None:
        lock.begin_write([value])
        answer = await self._api.ask("PUT", f"/{version.target}&{name}", document.encode())
        log("locked", version=version.target, lock=name, value=value, status=answer.status)
        lock.end_write([value] if answer.status == 200 else None, self._scheduler.now)
