"""A web application on an origin of its own, using a bucket through Chromium."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rackstore.client import CorsRule
from tests.coordinator.s3.access import boto, keys_in

FETCH = """async ([url, options, fields]) => {
    if (fields) {
        options.body = new FormData();
        for (const [name, value] of Object.entries(fields)) options.body.append(name, value);
        options.body.append("file", new File(["by form"], "é.txt"));
    }
    try {
        const answer = await fetch(url, options);
        return [answer.status, answer.headers.has("etag"), await answer.text()];
    } catch (error) {
        return error.name;
    }
}"""
PUT = {"method": "PUT", "body": "by put", "headers": {"content-type": "text/x-note"}}


class EmptyPage(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("content-type", "text/html; charset=utf-8")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def application(browser):
    """Its origin, and a page that is open there."""
    with ThreadingHTTPServer(("127.0.0.1", 0), EmptyPage) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        origin, page = f"http://127.0.0.1:{server.server_port}", browser.new_page()
        try:
            page.goto(origin)
            yield origin, page
        finally:
            page.close()
            server.shutdown()


@pytest.fixture(scope="module")
def bucket(store):
    store.client.make_bucket("web")
    store.client.make_public("web", "public/")
    return "web"


@pytest.mark.long
def test_only_a_page_of_an_allowed_origin_uploads_and_fetches(browser, store, bucket):
    s3, base = boto(store, signature_version="s3v4"), f"{store.endpoint}/{bucket}"
    target = {"Bucket": bucket, "Key": "public/put", "ContentType": "text/x-note"}
    put = [s3.generate_presigned_url("put_object", target), PUT]
    form = s3.generate_presigned_post(bucket, "public/${filename}")
    post = [form["url"], {"method": "POST"}, form["fields"]]

    with application(browser) as (origin, allowed), application(browser) as (_, other):
        store.client.set_cors(bucket, [CorsRule([origin])])
        assert other.evaluate(FETCH, put) == "TypeError"
        assert keys_in(s3, bucket) == []

        assert allowed.evaluate(FETCH, put) == [200, True, ""]
        assert allowed.evaluate(FETCH, post) == [204, True, ""]
        assert allowed.evaluate(FETCH, [f"{base}/public/put", {}]) == [200, True, "by put"]
        assert allowed.evaluate(FETCH, [f"{base}/public/é.txt", {}]) == [200, True, "by form"]
        status, _, text = allowed.evaluate(FETCH, [f"{base}/private", {}])
        assert status == 403 and "AccessDenied" in text

        assert other.evaluate(FETCH, [f"{base}/public/put", {}]) == "TypeError"
        store.client.delete(bucket, "public/é.txt")
        assert other.evaluate(FETCH, post) == "TypeError"
        assert keys_in(s3, bucket) == ["public/put"]


@pytest.mark.long
def test_a_public_page_runs_no_script_and_has_not_the_dashboards_origin(browser, store, bucket):
    html = b"<title>as stored</title><script>document.title = 'scripted'</script>"
    store.client.put(bucket, "public/page", html, headers={"content-type": "text/html"})
    with browser.new_page() as page:
        page.goto(f"{store.endpoint}/{bucket}/public/page")
        assert (page.title(), page.evaluate("window.origin")) == ("as stored", "null")
