"""Bounded S3 load on a loopback endpoint, by presigned URLs (SigV4).

Every body is its own window on one random pool, and every byte read is compared.
"""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager
from functools import cache
from random import Random
from typing import NamedTuple

import aiohttp
from yarl import URL

from coordinator.s3.signatures.sigv4 import ALGORITHM, UNSIGNED, Signer, canonical_query

KIB, MIB = 1 << 10, 1 << 20
START_SECONDS = 120


class Load(NamedTuple):
    size_bytes: int
    width: int
    """How many requests are under way at once."""

    @property
    def size(self) -> tuple[int, str]:
        unit, name = (MIB, "MiB") if self.size_bytes >= MIB else (KIB, "KiB")
        return self.size_bytes // unit, name

    @property
    def name(self) -> str:
        """As on the command line."""
        return "{}{}x{}".format(*self.size, self.width)

    def __str__(self) -> str:
        return "{} {} × {}".format(*self.size, self.width)


LONE = Load(4 * KIB, 1)
SMALL = Load(4 * KIB, 32)
MIDDLING = Load(100 * KIB, 8)
MEBIBYTE = Load(MIB, 8)
LARGE = Load(64 * MIB, 4)
LOADS = LONE, SMALL, MIDDLING, MEBIBYTE, LARGE


class Phase(NamedTuple):
    ended: list[float]
    """When each request did, in seconds from the start."""

    @property
    def done(self) -> int:
        return len(self.ended)

    @property
    def per_second(self) -> float:
        return self.done / self.ended[-1]


class LoadError(Exception):
    """The store refused a request, or answered with the wrong bytes."""


@cache
def _pool() -> bytes:
    return os.urandom(65 * MIB)


class Bucket:
    """Object i of a load has the key LOAD/i, and the bytes of the pool from i on."""

    def __init__(self, env: Mapping[str, str], http: aiohttp.ClientSession, name: str) -> None:
        self._endpoint = URL(env["AWS_ENDPOINT_URL"])
        if self._endpoint.host != "127.0.0.1":
            raise LoadError("the load is for loopback only")
        self.name, self._http, self._random = name, http, Random(1)
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        scope = f"{now[:8]}/us-east-1/s3/aws4_request"
        self._signer = Signer(env["AWS_SECRET_ACCESS_KEY"], now, scope)
        self._signing = [
            ("X-Amz-Algorithm", ALGORITHM),
            ("X-Amz-Credential", f"{env['AWS_ACCESS_KEY_ID']}/{scope}"),
            ("X-Amz-Date", now),
            ("X-Amz-Expires", "86400"),
            ("X-Amz-SignedHeaders", "host"),
        ]
        self._query = canonical_query(self._signing)
        _pool()

    def url(self, method: str, key: str = "", query: Mapping[str, str] | None = None) -> URL:
        """An SDK takes as long to sign as a store to answer. This takes some microseconds."""
        path, host = f"/{self.name}/{key}".rstrip("/"), self._endpoint.raw_authority
        text = canonical_query([*self._signing, *query.items()]) if query else self._query
        canonical = f"{method}\n{path}\n{text}\nhost:{host}\n\nhost\n{UNSIGNED}"
        text += f"&X-Amz-Signature={self._signer.sign_request(canonical)}"
        return URL.build(scheme="http", authority=host, path=path, query_string=text, encoded=True)

    async def create(self) -> None:
        await self.send("PUT", self.url("PUT"), also_fine=409)

    async def send(
        self, method: str, url: URL, start: int = 0, size: int = 0, also_fine: int = 0
    ) -> None:
        body = memoryview(_pool())[start : start + size]

        async def slices() -> AsyncIterator[memoryview]:
            for at in range(0, size, MIB):
                yield body[at : at + MIB]

        data = slices() if size > MIB else bytes(body)
        headers = {"Content-Length": str(size)}
        async with self._http.request(method, url, data=data, headers=headers) as reply:
            text = await reply.read()
            if reply.status >= 300 and reply.status != also_fine:
                raise LoadError(f"{method} {url.path}: {reply.status} {text[:200]!r}")

    async def verify(self, url: URL, start: int, size: int) -> None:
        at = start
        async with self._http.get(url) as reply:
            if reply.status != 200:
                raise LoadError(f"GET {url.path}: {reply.status}")
            async for piece, _ in reply.content.iter_chunks():
                if not _pool().startswith(piece, at):
                    raise LoadError(f"GET {url.path}: wrong body")
                at += len(piece)
        if at - start != size:
            raise LoadError(f"GET {url.path}: wrong length")

    async def put_all(self, load: Load, numbers: Iterable[int], seconds: float = math.inf) -> Phase:
        """In order, so that those stored in the time given are the first."""
        name = load.name

        def put(i: int) -> Awaitable[None]:
            return self.send("PUT", self.url("PUT", f"{name}/{i}"), i, load.size_bytes)

        return await phase(put, [iter(numbers)] * load.width, seconds)

    async def get_all(self, load: Load, numbers: Iterable[int]) -> Phase:
        return await phase(self._getter(load), [iter(numbers)] * load.width)

    async def get_at_random(self, load: Load, numbers: range, seconds: float) -> Phase:
        """Each reader has a share of its own, so no two ever ask for one object together."""

        def again_and_again(share: list[int]) -> Iterator[int]:
            while share:
                yield from share
                self._random.shuffle(share)

        order = self._random.sample(numbers, len(numbers))
        readers = [again_and_again(order[at :: load.width]) for at in range(load.width)]
        return await phase(self._getter(load), readers, seconds)

    async def wait_until_usable(self, clients: int = 1) -> None:
        deadline, probe = time.monotonic() + START_SECONDS, Load(KIB, clients)
        while True:
            try:
                await self.create()
                await self.put_all(probe, range(clients))
                await self.get_all(probe, range(clients))
                return
            except (aiohttp.ClientError, LoadError):
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.1)

    def _getter(self, load: Load) -> Callable[[int], Awaitable[None]]:
        name = load.name
        return lambda i: self.verify(self.url("GET", f"{name}/{i}"), i, load.size_bytes)


async def phase(
    call: Callable[[int], Awaitable[None]],
    clients: Iterable[Iterator[int]],
    seconds: float = math.inf,
) -> Phase:
    """Each client calls with its numbers, one after another, and starts none after `seconds`."""
    ended, began = [], time.perf_counter()

    async def client(numbers: Iterator[int]) -> None:
        for number in numbers:
            await call(number)
            ended.append(now := time.perf_counter() - began)
            if now >= seconds:
                return

    await asyncio.gather(*map(client, clients))
    return Phase(ended)


@asynccontextmanager
async def open_bucket(env: Mapping[str, str], name: str = "bench") -> AsyncIterator[Bucket]:
    """`env` has the endpoint and keys, as a store's env file does."""
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),
        auto_decompress=False,
        read_bufsize=MIB,
        skip_auto_headers=("Accept-Encoding", "Content-Type"),
        timeout=aiohttp.ClientTimeout(total=600),
    ) as http:
        yield Bucket(env, http, name)
