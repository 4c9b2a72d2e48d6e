"""CORS rules, as headers. tests/coordinator/ui/test_other_origins.py has a browser obey them."""

import pytest

from rackstore.client import CorsRule
from rackstore.errors import RackstoreError
from tests.coordinator.s3.access import error_of

APP = "https://app.example"
RULES = [
    CorsRule(("https://*.example",), ("PUT", "GET"), ("x-amz-*",), ("ETag",), 600, "<app>"),
    CorsRule(("*",), ("GET",), (), ()),
]


def granted(answer):
    prefix = "access-control-"
    return {k.removeprefix(prefix): v for k, v in answer.headers.items() if k.startswith(prefix)}


def test_a_preflight_gets_the_first_rule_that_fits(store, raw, bucket):
    def ask(origin, method, headers=""):
        asking = {
            "access-control-request-method": method,
            "access-control-request-headers": headers,
        }
        return raw.options(f"/{bucket}/key", headers={"origin": origin, **asking})

    assert error_of(ask(APP, "GET")) == (403, "AccessForbidden")
    store.client.set_cors(bucket, RULES)
    assert store.client.cors(bucket) == RULES
    assert granted(ask(APP, "PUT", "X-Amz-Meta-A,x-amz-date")) == {
        "allow-origin": APP,
        "allow-credentials": "true",
        "allow-methods": "PUT, GET",
        "allow-headers": "x-amz-meta-a, x-amz-date",
        "expose-headers": "ETag",
        "max-age": "600",
    }
    assert granted(ask("null", "GET")) == {"allow-origin": "*", "allow-methods": "GET"}
    for answer in (ask(f"{APP}.test", "PUT"), ask(APP, "DELETE"), ask(APP, "PUT", "range")):
        assert (error_of(answer), granted(answer)) == ((403, "AccessForbidden"), {})
    store.client.set_cors(bucket, [])
    assert (store.client.cors(bucket), ask(APP, "GET").status_code) == ([], 403)


def test_every_answer_has_the_headers_and_none_grants_access(store, raw, bucket):
    store.client.set_cors(bucket, RULES)
    etag, page = store.client.put(bucket, "key", b"data"), {"origin": APP}
    answers = {
        200: raw.bearer("GET", f"/{bucket}/key", page),
        304: raw.bearer("GET", f"/{bucket}/key", {**page, "if-none-match": etag}),
        403: raw.get(f"/{bucket}/key", headers=page),
        404: raw.bearer("GET", f"/{bucket}/absent", page),
        501: raw.bearer("PUT", f"/{bucket}?website", page),
    }
    for status, answer in answers.items():
        assert (answer.status_code, granted(answer)["allow-origin"]) == (status, APP)
    plain = raw.bearer("GET", f"/{bucket}/key")
    assert granted(plain) == {} and "Origin" in plain.headers["vary"]


def test_bad_rules_change_nothing(store, bucket):
    store.client.set_cors(bucket, RULES)
    for rules, code in [
        ([CorsRule([])], "MalformedXML"),
        ([CorsRule(["*"], ["PATCH"])], "InvalidRequest"),
        ([CorsRule(["*.*"])], "InvalidRequest"),
        ([CorsRule(["*"], exposed=["a\nset-cookie: b"])], "InvalidRequest"),
        ([CorsRule(["*"], max_age_seconds=-1)], "MalformedXML"),
        ([CorsRule(["*"])] * 101, "MalformedXML"),
        ([CorsRule(["a" * 70_000])], "MaxMessageLengthExceeded"),
    ]:
        with pytest.raises(RackstoreError) as caught:
            store.client.set_cors(bucket, [RULES[1], *rules])
        assert (caught.value.status, caught.value.code) == (400, code)
    assert store.client.cors(bucket) == RULES
