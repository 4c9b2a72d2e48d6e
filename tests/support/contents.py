"""A store with some of everything in it, and all that a client can see of one."""

import json
import os
import re
import threading

from rackstore import Client
from rackstore.errors import RackstoreError
from tests.support.forked import finished
from tests.support.stores import noise, wait_until

TAGS = b"<Tagging><TagSet><Tag><Key>team</Key><Value>storage</Value></Tag></TagSet></Tagging>"


def command(*arguments, fails=False, env=None):
    """Run `rackstore`. Returns its JSON, or the one line with which it must fail."""
    done = finished([*arguments, "--json"], env=env or os.environ)
    assert bool(done.returncode) == fails, done.stdout + done.stderr
    if fails:
        [line] = done.stderr.decode().splitlines()
        return line
    return json.loads(done.stdout)


def begin_upload(client, path, *parts):
    """Returns the query that names the upload, and the document that would complete it."""
    answer = client.request("POST", path, params={"uploads": ""}).text
    upload, listed = {"uploadId": re.search("<UploadId>(.*?)<", answer)[1]}, ""
    for number, part in enumerate(parts, 1):
        sent = client.request("PUT", path, params={**upload, "partNumber": number}, content=part)
        listed += f"<Part><PartNumber>{number}</PartNumber>"
        listed += f"<ETag>{sent.headers['etag']}</ETag></Part>"
    return upload, f"<CompleteMultipartUpload>{listed}</CompleteMultipartUpload>".encode()


def fill(client, bucket, size=30_000):
    """Objects of every kind, some overwritten and deleted, an open upload and an access key."""
    described = {"x-amz-meta-owner": "ops", "content-type": "text/x-log", "x-amz-tagging": "a=1"}
    client.put(bucket, "described", noise(size), headers=described)
    client.put(bucket, "empty", b"")
    for number in range(5):
        client.put(bucket, f"small/é {number}", noise(size // 30, number))
    client.put(bucket, "small/é 0", b"overwritten")
    client.delete(bucket, "small/é 1")
    client.request("PUT", f"/{bucket}/empty", params={"tagging": ""}, content=TAGS)
    client.request("PUT", f"/{bucket}/copy", headers={"x-amz-copy-source": f"{bucket}/described"})
    upload, document = begin_upload(client, f"/{bucket}/assembled", noise(size // 3))
    client.request("POST", f"/{bucket}/assembled", params=upload, content=document)
    begin_upload(client, f"/{bucket}/unfinished", noise(size // 4), noise(size // 5))
    client.revoke_key(client.create_key([bucket], "write")["id"])
    client.create_key([bucket], "read")


def everything(client):
    """Every listing, header, tag and byte, by what was asked."""
    seen = {"keys": client.keys(), "buckets": client.buckets()}

    def look(path, **params):
        answer = client.request("GET", path, params=params)
        steady = {k: v for k, v in answer.headers.items() if not re.match("date|.*-id", k)}
        seen[f"{path} {params}"] = steady, answer.content
        return answer.text if params else None

    for bucket in (entry["name"] for entry in seen["buckets"]):
        look(f"/{bucket}", **{"list-type": "2"})
        for entry in client.list(bucket):
            look(f"/{bucket}/{entry.key}")
            look(f"/{bucket}/{entry.key}", tagging="")
        uploads = look(f"/{bucket}", uploads="")
        for key, upload in re.findall("<Key>(.*?)</Key><UploadId>(.*?)<", uploads):
            look(f"/{bucket}/{key}", uploadId=upload)
    return seen


def wait_until_shipped(client):
    wait_until(lambda: client.status()["unshipped_commits"] == 0, "the journal to be shipped")


class Load:
    """A client that writes, reads and deletes until told to stop, and checks all that it reads.

    A request may fail while the store is down. A write that failed may or may not have been made.
    """

    def __init__(self, store, bucket, fixed):
        """`fixed` is what the bucket holds already, by key. It is read, but not changed."""
        self.operations, self.wrong = 0, []
        self._client, self._bucket = Client(store.endpoint, store.token), bucket
        self._fixed = list(fixed)
        self._possible = {key: {data} for key, data in fixed.items()}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._client.close()

    def wait_for_more(self):
        wanted = self.operations + 6
        wait_until(lambda: self.operations >= wanted, "the load to be served")

    def check_all(self):
        for key in self._possible:
            self._check(key)
        assert self.wrong == []

    def _run(self):
        turn = 0
        while not self._stop.wait(0.25):
            turn += 1
            key = f"load-{turn % 4}"
            try:
                self._change(key, None if turn % 7 == 0 else noise(5000, turn))
                self._check(key)
                self._check(self._fixed[turn % len(self._fixed)])
                self.operations += 3
            except RackstoreError as error:
                if error.status not in (None, 503):
                    self.wrong.append(f"{key}: {error}")

    def _change(self, key, data):
        self._possible.setdefault(key, {None}).add(data)
        if data is None:
            self._client.delete(self._bucket, key)
        else:
            self._client.put(self._bucket, key, data)
        self._possible[key] = {data}

    def _check(self, key):
        try:
            found = self._client.get(self._bucket, key)
        except RackstoreError as error:
            if error.status != 404:
                raise
            found = None
        if found not in self._possible[key]:
            self.wrong.append(f"{key} is {found and len(found)} bytes that it cannot be")
