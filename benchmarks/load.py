"""Bounded S3 load on a loopback endpoint. boto3 only presigns (SigV4); aiohttp sends.

Every body is its own window on one random pool, and every byte read is compared.
"""

import asyncio
import math
import os
import statistics
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import cache
from typing import NamedTuple

import aiohttp
import boto3
from botocore.config import Config
from yarl import URL

MIB = 1 << 20
ROUNDS = 3
PHASE_SECONDS = 10


class Load(NamedTuple):
    name: str
    size_bytes: int
    width: int
    count: int
    """The most objects in a round."""


LARGE = Load("large", 64 * MIB, 4, 8)
SMALL = Load("small", 4096, 16, 2000)


class Phase(NamedTuple):
    done: int
    per_second: float
    p99_seconds: float


class LoadError(Exception):
    """The store refused a request, or answered with the wrong bytes."""


@cache
def _pool() -> bytes:
    return os.urandom(65 * MIB)


class Bucket:
    def __init__(self, env: Mapping[str, str], http: aiohttp.ClientSession, name: str) -> None:
        os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
        if URL(env["AWS_ENDPOINT_URL"]).host != "127.0.0.1":
            raise LoadError("the load is for loopback only")
        self.name, self._http = name, http
        self._signer = boto3.client(
            "s3",
            endpoint_url=env["AWS_ENDPOINT_URL"],
            region_name="us-east-1",
            aws_access_key_id=env["AWS_ACCESS_KEY_ID"],
            aws_secret_access_key=env["AWS_SECRET_ACCESS_KEY"],
            config=Config(signature_version="s3v4", s3={"addressing_style": "path"}),
        )
        _pool()

    def url(self, operation: str, **parameters: str) -> URL:
        named = {"Bucket": self.name, **parameters}
        return URL(self._signer.generate_presigned_url(operation, named, 3600), encoded=True)

    async def create(self) -> None:
        await self.send("PUT", self.url("create_bucket"), also_fine=409)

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

    async def put_all(self, load: Load, numbers: range, seconds: float = math.inf) -> Phase:
        """Object number i has the key NAME-i, and the bytes of the pool from i on."""
        urls = [self.url("put_object", Key=f"{load.name}-{i}") for i in numbers]
        return await phase(
            lambda i: self.send("PUT", urls[i], numbers[i], load.size_bytes),
            len(urls),
            load.width,
            seconds,
        )

    async def get_all(self, load: Load, numbers: Sequence[int]) -> Phase:
        urls = [self.url("get_object", Key=f"{load.name}-{i}") for i in numbers]
        return await phase(
            lambda i: self.verify(urls[i], numbers[i], load.size_bytes), len(urls), load.width
        )

    async def rates(self, load: Load) -> tuple[float, float]:
        """PUTs and GETs per second, each the median of the rounds."""
        puts, gets = [], []
        for first in range(0, ROUNDS * load.count, load.count):
            put = await self.put_all(load, range(first, first + load.count), PHASE_SECONDS)
            puts.append(put.per_second)
            gets.append((await self.get_all(load, range(first, first + put.done))).per_second)
        return statistics.median(puts), statistics.median(gets)

    async def wait_until_usable(self, seconds: float) -> None:
        deadline, probe = time.monotonic() + seconds, Load("probe", 5, 1, 1)
        while True:
            try:
                await self.create()
                await self.put_all(probe, range(1))
                await self.get_all(probe, range(1))
                return
            except (aiohttp.ClientError, LoadError):
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.1)


async def phase(
    call: Callable[[int], Awaitable[None]], count: int, width: int, seconds: float = math.inf
) -> Phase:
    """Run call(0) to call(count - 1), `width` at a time, starting none after `seconds`."""
    todo, took, began = iter(range(count)), [], time.perf_counter()

    async def worker() -> None:
        while (now := time.perf_counter()) < began + seconds and (
            i := next(todo, None)
        ) is not None:
            await call(i)
            took.append(time.perf_counter() - now)

    await asyncio.gather(*(worker() for _ in range(width)))
    rate = len(took) / (time.perf_counter() - began)
    return Phase(len(took), rate, sorted(took)[math.ceil(len(took) * 0.99) - 1])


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
