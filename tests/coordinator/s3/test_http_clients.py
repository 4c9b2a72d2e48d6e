"""Clients that offer HTTP/2, and clients behind the nginx set-up of docs/deploy.md."""

import os
import re
import shutil
import socket
import ssl
import subprocess
from pathlib import Path
from typing import NamedTuple

import httpx
import pytest
import trustme

from tests.coordinator.s3.access import MIB, boto, eventually, keys_in, noise, read, refused
from tests.support.paths import ROOT
from tests.support.wire_http import Wire, head

pytestmark = pytest.mark.long

DATA = noise(3 * MIB)
NGINX = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    include site.conf;
}
"""


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    return found or pytest.skip(f"{name} is not installed")


def run(store, name, *arguments, input=b""):
    env = {"PATH": os.environ["PATH"], "RACKSTORE_TOKEN": store.token}
    done = subprocess.run([program(name), *arguments], env=env, input=input, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def curl(store, *arguments, **options):
    token = f"Authorization: Bearer {store.token}"
    return run(store, "curl", "-q", "-fsS", "--http2", "-H", token, *arguments, **options)


def test_javas_http_client(store, bucket):
    program("javac")
    source, folder = Path(__file__).with_name("Transfer.java"), f"{store.endpoint}/{bucket}/"
    said = run(store, "java", "-XX:TieredStopAtLevel=1", source, folder, input=DATA)
    assert said.decode().splitlines() == ["sized 200 true", "chunked 200 true", "asking 200 true"]
    assert store.client.get(bucket, "chunked") == DATA


def test_curl_offering_http2(store, bucket, tmp_path):
    (tmp_path / "file").write_bytes(DATA)
    curl(store, "-T", tmp_path / "file", f"{store.endpoint}/{bucket}/sized")
    curl(store, "-T", "-", f"{store.endpoint}/{bucket}/chunked", input=DATA)
    for key in ("sized", "chunked"):
        assert curl(store, f"{store.endpoint}/{bucket}/{key}") == DATA


class Proxy(NamedTuple):
    """Stands in for a store where `boto` wants one."""

    endpoint: str
    port: int
    env: dict
    trust: ssl.SSLContext


@pytest.fixture(scope="module", params=["https", "http"])
def proxy(request, store, tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("nginx"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.crt")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / "host.crt")
    issued.private_key_pem.write_to_path(folder / "host.key")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (site,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/deploy.md").read_text(), re.DOTALL)
    documented = "listen 443" if request.param == "https" else "listen 443 ssl http2"
    for old, new in [
        ("127.0.0.1:9000", f"127.0.0.1:{store.port}"),
        (documented, f"listen 127.0.0.1:{port}"),
        ("/etc/rackstore", str(folder)),
    ]:
        assert old in site
        site = site.replace(old, new)
    (folder / "site.conf").write_text(site)
    (folder / "nginx.conf").write_text(NGINX)
    command = [program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command) as nginx:
        try:
            eventually(lambda: nginx.poll() is not None or (folder / "nginx.pid").exists())
            assert nginx.poll() is None
            env = {**store.env, "AWS_CA_BUNDLE": str(folder / "ca.crt")}
            trust = ssl.create_default_context(cafile=folder / "ca.crt")
            yield Proxy(f"{request.param}://127.0.0.1:{port}", port, env, trust)
        finally:
            nginx.terminate()


def test_boto3_through_nginx(proxy, bucket):
    s3, keys = boto(proxy), ["a b+c&é%20?#", "a//b/../c/./", "/rooted", "é" * 512]
    metadata = {"under_score": "1", "dot.ted": "2"}
    for key in keys:
        s3.put_object(Bucket=bucket, Key=key, Body=DATA[:1000], Metadata=metadata)
    assert keys_in(s3, bucket) == sorted(keys)
    s3.copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": keys[0]})
    copy = s3.get_object(Bucket=bucket, Key="copy", Range="bytes=10-19")
    assert (copy["Body"].read(), copy["Metadata"]) == (DATA[10:20], metadata)

    where = {"Bucket": bucket, "Key": "parts"}
    where["UploadId"] = s3.create_multipart_upload(**where)["UploadId"]
    part = {"PartNumber": 1, "ETag": s3.upload_part(**where, PartNumber=1, Body=DATA)["ETag"]}
    done = s3.complete_multipart_upload(**where, MultipartUpload={"Parts": [part]})
    assert done["Location"] == f"{proxy.endpoint}/{bucket}/parts"
    assert read(s3, bucket, "parts") == DATA

    with refused(412, "PreconditionFailed"):
        s3.put_object(Bucket=bucket, Key="parts", Body=bytes(16 * MIB), IfNoneMatch="*")
    with refused(404, "NoSuchBucket"):
        s3.put_object(Bucket="absent", Key="key", Body=bytes(16 * MIB))


def test_links_and_the_dashboard_through_nginx(store, proxy, bucket):
    s3, where = boto(proxy, signature_version="s3v4"), {"Bucket": bucket, "Key": "a/../b"}
    with httpx.Client(base_url=proxy.endpoint, verify=proxy.trust, trust_env=False) as web:
        web.timeout = 60
        s3.put_object(**where, Body=b"linked")
        token = {"authorization": f"Bearer {store.token}"}
        link = web.post("/_api/v1/links", json={"bucket": bucket, "key": "a/../b"}, headers=token)
        assert web.get(link.json()["url"]).content == b"linked"
        where["Key"] = "presigned"
        assert web.put(s3.generate_presigned_url("put_object", where), content=DATA).is_success
        assert web.get(s3.generate_presigned_url("get_object", where)).content == DATA
        assert web.get("/_ui", follow_redirects=True).url == f"{proxy.endpoint}/_ui/"


def test_curl_through_nginx(store, proxy, bucket):
    """With TLS it speaks HTTP/2 to nginx. The answer's head is as long as metadata can make it."""
    trust, url = ("--cacert", proxy.env["AWS_CA_BUNDLE"]), f"{proxy.endpoint}/{bucket}/key"
    metadata = [f"-Hx-amz-meta-{number}: x" for number in range(500)]
    curl(store, *trust, *metadata, "-T", "-", url, input=DATA)
    assert curl(store, *trust, url) == DATA


def test_a_refusal_passes_nginx_while_the_body_is_being_sent(store, proxy):
    lines = "Host: store", f"Authorization: Bearer {store.token}", f"Content-Length: {16 * MIB}"
    with Wire(proxy.port, proxy.trust if proxy.endpoint.startswith("https") else None) as wire:
        wire.send(head("PUT", "/absent/key", *lines), bytes(16 * MIB))
        assert wire.answer().status == 404
