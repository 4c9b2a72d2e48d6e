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


def test_only_a_browser_without_credentials_is_sent_to_the_dashboard(store, stranger):
    browser = {"accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
    sent = stranger.get("/", headers=browser)
    assert (sent.status_code, sent.headers["location"]) == (302, "/_ui/")
    for refused in (
        stranger.get("/"),
        stranger.get("/", headers={"accept": "application/xml"}),
        stranger.get("/", headers={**browser, "authorization": "Bearer wrong"}),
        stranger.get("/?X-Amz-Signature=0", headers=browser),
        stranger.get("/bucket", headers=browser),
    ):
        assert refused.is_client_error and "<Error><Code>" in refused.text, refused.request
    signed = stranger.get("/", headers={**browser, "authorization": f"Bearer {store.token}"})
    assert "<ListAllMyBucketsResult" in signed.text


def test_the_codes_on_offer_are_those_that_fit_with_the_figures_that_a_bucket_gets(store):
    client = store.client
    offers = {offer["name"]: offer for offer in client.bucket_codes()}
    presets = {preset["name"]: preset for preset in client.codes()}
    assert [name for name, offer in offers.items() if offer["is_default"]] == ["clustered"]
    assert (presets["azure-lrc"]["racks_survived"], offers["azure-lrc"]["racks_survived"]) == (3, 1)
    assert {"bfr-triangle", "layered-9-8-8"}.isdisjoint(offers)
    for name in presets.keys() - offers.keys():
        assert refusal(client.make_bucket, "unfit", name).status == 400
    for name in ("clustered", "azure-lrc", "clay", "replica"):
        client.make_bucket("fit", name)
        made = next(bucket for bucket in client.buckets() if bucket["name"] == "fit")
        client.remove_bucket("fit")
        for figure in ("overhead", "racks_survived", "nodes_survived"):
            assert offers[name][figure] == made[figure], (name, figure)


def test_a_link_to_a_version_gives_that_one_only(store, stranger, bucket):
    client = store.client
    client.set_versioning(bucket)
    for data in (b"old", b"new"):
        client.put(bucket, "key", data)
    new, old = (entry.version for entry in client.versions(bucket))
    wanted = {"bucket": bucket, "key": "key", "version": old}
    url = client.admin("POST", "links", wanted)["url"]
    assert stranger.get(url).content == b"old"
    assert stranger.get(url.replace(old, new)).status_code == 403
    assert (
        refusal(client.admin, "POST", "links", {**wanted, "version": "0" * 15 + "1"}).status == 404
    )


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
