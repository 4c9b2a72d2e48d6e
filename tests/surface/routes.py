"""A running store's HTTP, seen from outside: the admin API, the nodes and the metrics."""

import re
from concurrent.futures import ThreadPoolExecutor

import httpx
from msgspec import msgpack
from prometheus_client.parser import text_string_to_metric_families

from rackstore.local.folder import StoreFolder
from tests.support.stores import chunks_of, noise, wait_until, wipe

BUCKET, KEY = "routes", "key"
LOOKS = ("status", "margin", "topology", "buckets", "codes", "repairs", "traffic", "keys")
NODE_REQUESTS = [
    ("GET", "/_api/health", None),
    ("GET", "/v1/ping", None),
    ("GET", "/v1/chunks?after=&catalog=0", None),
    ("POST", "/v1/hello", {}),
    ("POST", "/v1/check", {"chunks": [], "read_all": True}),
    ("POST", "/v1/describe", {"names": []}),
    ("POST", "/v1/delete", {"names": []}),
    ("POST", "/v1/faults", {}),
    # These lack their messages, so they get 400 where a route that is gone gets 404 or 405.
    # The messages themselves are pinned by node-protocol-v1.json.
    ("POST", "/v1/steps", {}),
    ("POST", "/v1/rebuild", {}),
    ("PUT", "/v1/chunks/NAME", {}),
    ("GET", "/v1/chunks/NAME", None),
]


def routes(facts, store):
    store.client.make_bucket(BUCKET)
    store.client.put(BUCKET, KEY, noise(300_000))
    store.client.get(BUCKET, KEY)
    for name in store.env:
        facts.add(f"env {name}")
    _described(facts, store.client.request("GET", "/_api/docs").json())
    _admin(facts, store)
    _node(facts, store)
    _metrics(facts, store.client.request("GET", "/_api/metrics").text)
    with httpx.Client(base_url=store.endpoint, trust_env=False, follow_redirects=True) as anyone:
        for path in ("/_api/health", "/_api/docs", "/_api/metrics", "/_api/v1/status", "/_ui"):
            facts.add(f"GET {path} without the token", anyone.get(path).status_code)
        facts.add_fields("GET /_api/health answers", anyone.get("/_api/health").json())
        facts.add_fields("a refusal is", anyone.get("/_api/v1/status").json())


def _described(facts, openapi):
    def add_body(subject, schema):
        if "$ref" in schema:
            schema = openapi["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        if "items" in schema:
            add_body(f"{subject}[]", schema["items"])
        elif "properties" in schema:
            facts.add_required(subject, schema.get("required", ()))
            for name, field in schema["properties"].items():
                add_body(f"{subject}.{name}", field)
        else:
            facts.add(subject, schema.get("type", ""))
            for choice in schema.get("enum", ()):
                facts.add(subject, f"choice {choice}")

    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {re.sub('{.*?}', '*', path)}"
            query = [each for each in operation.get("parameters", ()) if each["in"] == "query"]
            required = [f"?{each['name']}" for each in query if each["required"]]
            for each in query:
                facts.add(f"{route} takes ?{each['name']}")
            if body := operation.get("requestBody"):
                add_body(f"{route} takes body", body["content"]["application/json"]["schema"])
                required += ["body"] if body.get("required") else []
            facts.add_required(route, required)


def _admin(facts, store):
    client = store.client

    def ask(method, route, body=None, last=None, **query):
        path, shown = (f"{route}/{last}", f"{route}/*") if last else (route, route)
        answer = client.admin(method, path, body, params=query)
        facts.add_fields(f"{method} /_api/v1/{shown} answers", answer)
        return answer

    segment = ask("GET", "placement", bucket=BUCKET, key=KEY)["segments"][0]
    holder = segment["chunks"][0]["node"]
    ask("GET", "plan", segment=segment["id"], slot="0")
    ask("GET", "codes", last="clustered")
    ask("POST", "links", {"bucket": BUCKET, "key": KEY})
    ask("POST", "faults", {"target": holder, "mode": "full"})
    ask("DELETE", "faults", last=holder)
    wipe(store, holder)
    for job in ("repair", "scrub", "collect"):
        ask("POST", job)
    key = ask("POST", "keys", {"buckets": [BUCKET]})
    wait_until(lambda: client.status()["healthy"])
    for route in LOOKS:
        ask("GET", route)
    ask("DELETE", "keys", last=key["id"])
    ask("POST", "topology", client.topology())
    ask("POST", "drain", {"target": holder})
    ask("DELETE", "drain", last=holder)
    ask("POST", "recode", {"bucket": BUCKET, "code": "replica"})
    facts.add_fields("GET /_api/v1/jobs answers", wait_until(lambda: _jobs_in_a_scrub(client)))


def _jobs_in_a_scrub(client):
    with ThreadPoolExecutor(1) as thread:
        scrub, jobs = thread.submit(client.scrub), []
        while not (jobs or scrub.done()):
            jobs = client.jobs()
        scrub.result()
    return jobs


def _node(facts, store):
    secrets, chunk = StoreFolder(store.dir).secrets(), chunks_of(store, BUCKET, KEY)[0]
    (node,) = (each for each in store.client.topology()["nodes"] if each["id"] == chunk["node"])
    headers = {
        "authorization": f"Bearer {secrets.node_secret}",
        "x-rackstore-to": f"{secrets.store_id}/{node['id']}",
    }
    with httpx.Client(base_url=node["url"], headers=headers, trust_env=False, timeout=60) as http:
        for method, path, message in NODE_REQUESTS:
            body = None if message is None else msgpack.encode(message)
            answer = http.request(method, path.replace("NAME", chunk["name"]), content=body)
            facts.add(f"node {method} {path}", answer.status_code)
            if "msgpack" in answer.headers.get("content-type", "") and answer.is_success:
                facts.add_fields(f"node {method} {path} answers", msgpack.decode(answer.content))
        started = http.post(f"{node['keeper']}/v1/keeper/{node['id']}/start")
        facts.add("keeper POST /v1/keeper/NODE/start", started.status_code)
        _metrics(facts, http.get("/_api/metrics").text)


def _metrics(facts, text):
    for family in text_string_to_metric_families(text):
        if family.name.startswith("rackstore_") and not family.name.endswith("_created"):
            facts.add(f"metric {family.name}", family.type)
            for label in {label for sample in family.samples for label in sample.labels}:
                facts.add(f"metric {family.name}", f"label {label}")
