"""Users' requests, each entered in the history or checked against it."""

import re
from collections.abc import Collection
from hashlib import md5
from random import Random

from services.logs import log
from simulator.oracle.findings import Rule, Violation
from simulator.oracle.history import Register
from simulator.oracle.judge import Judge
from simulator.play.api import Api
from simulator.play.versions import Versions
from simulator.scenario import BUCKETS, Event, Kind
from simulator.world.scheduler import Scheduler

GRANTED = "granted"
LAST_KEY, LAST_BYTES = "last", 40_000
"""No event has this key, and a body of this size is not kept inline."""
_UPLOAD_ID = re.compile(r"<UploadId>(.*?)</UploadId>")
_LISTED = re.compile(r"<Key>(.*?)</Key>.*?<ETag>(?:\"|&quot;)(.*?)(?:\"|&quot;)</ETag>")


class Clients:
    def __init__(self, api: Api, judge: Judge, scheduler: Scheduler) -> None:
        self._api, self._judge, self._scheduler = api, judge, scheduler
        self._history = judge.history
        self._digests: dict[str, str] = {}
        """Of the bodies of multipart objects, by their ETags."""
        self.versions = Versions(api, judge, scheduler, self._digest_of)

    async def put(self, event: Event) -> None:
        body = _body(event)
        await self._write(event.target, [_md5(body)], "PUT", f"/{event.target}", body)

    async def abandon(self, event: Event) -> None:
        """An upload that is dropped halfway must leave no trace."""
        await self._api.ask("PUT", f"/{event.target}", _body(event) + b"..", cut_short=True)

    async def multipart(self, event: Event) -> None:
        body, begun = _body(event), await self._api.ask("POST", f"/{event.target}?uploads")
        if not (upload := _UPLOAD_ID.search(begun.body.decode())):
            return
        target = f"/{event.target}?uploadId={upload[1]}"
        if (await self._api.ask("PUT", f"{target}&partNumber=1", body)).status != 200:
            return
        self._digests[f"{_md5(md5(body).digest())}-1"] = _md5(body)
        part = f"<Part><PartNumber>1</PartNumber><ETag>{_md5(body)}</ETag></Part>"
        parts = f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode()
        await self._write(event.target, [_md5(body)], "POST", target, parts)

    async def copy(self, event: Event) -> None:
        paths = [path for path in self._history.objects if path != event.target]
        if not paths:
            return
        path = paths[event.amount % len(paths)]
        if (source := self._history.object(path)).writing:
            return
        source.begin_write([])
        values, headers = [*filter(None, source.possible)], {"x-amz-copy-source": path}
        await self._write(event.target, values, "PUT", f"/{event.target}", headers=headers)
        source.end_write(None, self._scheduler.now)

    async def delete(self, event: Event) -> None:
        await self._write(event.target, [None], "DELETE", f"/{event.target}")

    async def get(self, event: Event) -> None:
        await self.read(event.target)

    async def read(self, path: str) -> bool:
        """False if the store could not say."""
        started, answer = self._scheduler.now, await self._api.ask("GET", f"/{path}")
        log("read", path=path, status=answer.status)
        if answer.status not in (200, 404):
            return False
        value = _md5(answer.body) if answer.status == 200 else None
        if value and value != self._digest_of(answer.headers["etag"].strip('"')):
            raise Violation(Rule.ACKNOWLEDGED, f"object {path} does not fit its ETag")
        with self._judge.live.judging_answer():
            self._history.object(path).read(value, started, self._scheduler.now)
        return True

    async def list_objects(self, event: Event) -> None:
        await self._list(event.target)

    async def take_stock(self) -> None:
        """List every bucket, and the access keys."""
        for bucket in BUCKETS:
            await self._list(bucket)
        await self._list_keys()

    async def refusal(self, bucket: str) -> str:
        """Take one object through its life. Says which step failed, if one does."""
        path = f"{bucket}/{LAST_KEY}"
        body = _body(Event(self._scheduler.now, Kind.PUT, path, amount=LAST_BYTES))
        if not await self._write(path, [_md5(body)], "PUT", f"/{path}", body):
            return f"{path} cannot be written"
        if not await self.read(path):
            return f"{path} cannot be read"
        if not await self._list(bucket):
            return f"{bucket} cannot be listed"
        if not await self._write(path, [None], "DELETE", f"/{path}"):
            return f"{path} cannot be deleted"
        return "" if await self.read(path) else f"{path} is not said to be gone"

    async def make_key(self, event: Event) -> None:
        if made := await self._api.admin("POST", "keys", {"buckets": [BUCKETS[0]]}):
            register = self._history.access_keys[made["id"]] = Register(f"access key {made['id']}")
            register.begin_write([GRANTED])
            self._end(register, [GRANTED])

    async def revoke_key(self, event: Event) -> None:
        for key, register in list(self._history.access_keys.items()):
            if GRANTED in register.possible and not register.writing:
                register.begin_write([None])
                revoked = await self._api.admin("DELETE", f"keys/{key}")
                self._end(register, [None] if revoked else None)
                return

    async def _list(self, bucket: str) -> bool:
        started = self._scheduler.now
        answer = await self._api.ask("GET", f"/{bucket}?list-type=2")
        if answer.status not in (200, 404):
            return False
        found = _LISTED.findall(answer.body.decode())
        listed = {f"{bucket}/{key}": self._digest_of(etag) for key, etag in found}
        known = [path for path in self._history.objects if path.startswith(f"{bucket}/")]
        with self._judge.live.judging_answer():
            for path in dict.fromkeys([*known, *listed]):
                self._history.object(path).read(listed.get(path), started, self._scheduler.now)
        return await self.versions.list(bucket)

    async def _list_keys(self) -> None:
        started, keys = self._scheduler.now, await self._api.admin("GET", "keys")
        if keys is not None and not self._judge.live.in_doubt:
            listed = {key["id"]: GRANTED for key in keys}
            for key, register in self._history.access_keys.items():
                register.read(listed.get(key), started, self._scheduler.now)

    async def _write(
        self,
        path: str,
        values: Collection[str | None],
        method: str,
        target: str,
        body: bytes = b"",
        headers: dict[str, str] | None = None,
    ) -> bool:
        """True if it was acknowledged."""
        register = self._history.object(path)
        if register.writing:
            return False
        register.begin_write(values)
        self._history.expiry.write_begun(path)
        answer = await self._api.ask(method, target, body, headers)
        log("written", path=path, values=values, status=answer.status)
        if answer.status in (200, 204) and b"<Error>" not in answer.body:
            version = answer.headers.get("x-amz-version-id")
            self._history.written(path, values, version, self._scheduler.now)
            return True
        self._end(register, None)
        return False

    def _end(self, register: Register[str], acknowledged: Collection[str | None] | None) -> None:
        register.end_write(acknowledged, self._scheduler.now)

    def _digest_of(self, etag: str) -> str:
        return self._digests.get(etag, etag)


def _body(event: Event) -> bytes:
    return Random(f"{event.at} {event.target}").randbytes(event.amount)


def _md5(data: bytes | bytearray) -> str:
    return md5(data).hexdigest()
