"""What the coordinator serves for the dashboard, without a browser: its files and its links."""

import gzip
import re
import time
from urllib.parse import parse_qs, urlsplit

import httpx
import pytest

from coordinator.ui import front
from tests.support.stores import new_bucket, refusal


@pytest.fixture
def stranger(store):
    with httpx.Client(base_url=store.endpoint, trust_env=False, timeout=60) as http:
        yield http


def link(store, bucket, key):
    return store.client.admin("POST", "links", {"bucket": bucket, "key": key})


def test_every_file_is_served_under_a_strict_policy(stranger):
    for name in ["", *front._files()]:
        response = stranger.get(f"/_ui/{name}")
        policy = response.headers["content-security-policy"]
        assert response.status_code == 200
        assert policy.startswith("default-src 'none'")
        assert not re.search(r"unsafe|\*|https?:|data:", policy)
        cached = stranger.get(f"/_ui/{name}", headers={"if-none-match": response.headers["etag"]})
        assert (cached.status_code, cached.content) == (304, b"")


def test_nothing_else_is_served(stranger):
    for path in ("front.py", "%2e%2e/front.py", "..%2ffront.py", "main.js/", "%00", "/main.js"):
        assert stranger.get(f"/_ui/{path}").status_code == 404, path
    assert stranger.put("/_ui/main.js", content=b"x").status_code == 405


def test_a_link_gives_one_object_as_a_file_for_a_minute(store, stranger, request):
    bucket, packed = new_bucket(store, request), gzip.compress(b"<p>text</p>")
    headers = {"content-type": "text/html", "content-encoding": "gzip"}
    store.client.request("PUT", f"/{bucket}/a/%C3%A9%22.html", content=packed, headers=headers)
    store.client.put(bucket, "other", b"other")
    made = link(store, bucket, 'a/é".html')
    url = made["url"]

    response = stranger.get(url)
    assert response.content == packed
    assert response.headers["content-type"] == "application/octet-stream"
    assert response.headers["content-disposition"] == "attachment; filename*=UTF-8''%C3%A9%22.html"
    assert parse_qs(urlsplit(url).query)["X-Amz-Expires"] == ["60"]
    assert made["expires"] <= time.time() + 60
    assert store.token not in url
    assert store.env["AWS_SECRET_ACCESS_KEY"] not in url
    assert stranger.get(f"/{bucket}/other?{urlsplit(url).query}").status_code == 403
    assert stranger.get(url.replace("Expires=60", "Expires=600")).status_code == 403
    assert stranger.delete(url).status_code == 403


def test_there_is_no_link_to_what_is_absent_or_cannot_be_named(store, request):
    bucket = new_bucket(store, request)
    store.client.put(bucket, "..", b"dots")
    assert "absent" in str(refusal(link, store, bucket, "absent"))
    assert "no-bucket" in str(refusal(link, store, "no-bucket", "key"))
    assert "browser" in str(refusal(link, store, bucket, ".."))
    assert "key" in str(refusal(link, store, bucket, ""))
