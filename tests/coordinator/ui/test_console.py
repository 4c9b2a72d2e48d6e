"""The operator's controls in Chromium, on a real store, with names that are meant to break them."""

import json
import re

import boto3
import httpx
import pytest
from botocore.exceptions import ClientError

from rackstore.client import CorsRule
from tests.coordinator.ui.pages import (
    LOWEST_CONTRAST,
    answer,
    download,
    enter,
    expect,
    press,
    row_of,
    spelled,
    visit,
)
from tests.support.stores import chunk_path, chunks_of, noise, refusal

pytestmark = pytest.mark.long

NASTY = "<b id=injected>\"'&amp; 50%2F+#?$*\\ שלום"
"""What can be typed into a field."""
WORSE = f"{NASTY}\r\n\u202e"
LONG = "long" * 250
KEYS = [WORSE, f"not in xml \x01{NASTY}", "a/../b", LONG]


def keys_of(store, bucket):
    return {entry.key for entry in store.client.list(bucket)}


def versions_of(store, bucket):
    return [(entry.key, entry.version) for entry in store.client.versions(bucket)]


def fetched(url):
    return httpx.get(url, trust_env=False, timeout=60)


def require_fit_to_read(page):
    """In a narrow window and in both themes, with no name taken for markup."""
    page.set_viewport_size({"width": 360, "height": 700})
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("html")).to_have_css("color-scheme", scheme)
        assert page.evaluate(LOWEST_CONTRAST) >= 4.5
    assert (
        page.evaluate("""() => [...document.querySelectorAll("html, dialog, .scrolls")]
        .filter((each) => each.scrollWidth > each.clientWidth).length""")
        == 0
    )
    expect(page.locator("#injected")).to_have_count(0)
    page.set_viewport_size({"width": 1280, "height": 900})


def test_a_new_bucket_shows_this_topologys_figures_and_its_use(page, store, bucket):
    enter(page, store, "")
    press(page, "New bucket")
    code, dialog = page.get_by_label("Code"), page.get_by_role("dialog")
    expect(code.locator("option")).to_have_count(len(store.client.bucket_codes()))
    expect(code).not_to_contain_text(re.compile("bfr-triangle|layered-9-8-8"))
    code.select_option("azure-lrc")
    expect(dialog.locator(".figures")).to_contain_text("Survives1 rack or 3 nodes")
    page.get_by_label("Name").fill(bucket)
    page.keyboard.press("Enter")
    expect(dialog.get_by_role("alert")).to_have_text("There is a bucket of that name.")
    page.get_by_label("Name").fill("new-lrc")
    page.keyboard.press("Enter")
    expect(page.locator(".trail")).to_have_text("new-lrc")

    store.client.put("new-lrc", "key", noise(25_000))
    store.client.set_quota("new-lrc", 100_000)
    page.get_by_role("link", name="All buckets").click()
    cells = [re.compile("azure-lrc.*1 rack or 3 nodes"), "1", "25.0 kB", "none", "25% of 100 kB"]
    expect(row_of(page, "new-lrc").locator("td")).to_have_text(["new-lrc", *cells])
    expect(page.locator("#contents")).to_contain_text("what 16 nodes report")
    require_fit_to_read(page)
    store.client.delete("new-lrc", "key")
    store.client.remove_bucket("new-lrc")


def test_folders_and_search_by_keyboard(page, store, bucket):
    for key in (f"{NASTY} one", f"{NASTY} two", "other"):
        store.client.put(bucket, key, b"x")
    enter(page, store, bucket)
    names, search = page.locator("tbody a"), page.get_by_label("Search by prefix")
    search.fill(f"{NASTY} t")
    page.keyboard.press("Enter")
    expect(names).to_have_text([f"{NASTY} two"])
    expect(search).to_be_focused()
    page.keyboard.type("x\n")
    expect(page.locator(".empty")).to_have_text(f"No key here begins with {NASTY} tx.")
    search.clear()
    expect(names).to_have_count(3)

    for name, trail in ((NASTY, NASTY), ("..", f"{NASTY} / ..")):
        page.get_by_role("button", name="New folder").press("Enter")
        page.keyboard.insert_text(name)
        page.keyboard.press("Enter")
        expect(page.locator(".trail")).to_have_text(f"{bucket} / {trail}")
        expect(page.locator(".empty")).to_contain_text("Nothing here yet")
    assert {f"{NASTY}/", f"{NASTY}/../"} < keys_of(store, bucket)
    page.get_by_role("link", name=NASTY, exact=True).click()
    expect(names).to_have_text(["../"])
    for name, cause in (("..", "There is a folder of that name"), (LONG, "1024")):
        press(page, "New folder")
        answer(page, "Create", {"Name": name})
        expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text(cause)
        page.keyboard.press("Escape")
        expect(page.get_by_role("button", name="New folder")).to_be_focused()


def test_deleting_many_takes_only_what_it_has_told_of(page, store, bucket):
    doomed = [*KEYS, ".", "..", f"{WORSE}/deep/er"]
    for key in [*doomed, "b", "changes"]:
        store.client.put(bucket, key, b"12")
    enter(page, store, bucket)
    page.get_by_label("Select all that are shown").press("Space")
    page.get_by_label("Select b", exact=True).press("Space")
    require_fit_to_read(page)
    press(page, "Delete 8 selected")
    dialog = page.get_by_role("dialog", name="Delete 8 objects (16 B)?")
    expect(dialog).to_contain_text(f"{spelled(WORSE)}/ and all that is in it")
    expect(dialog).to_contain_text("cannot be undone")
    require_fit_to_read(page)
    page.keyboard.press("Enter")
    expect(dialog).to_be_hidden()
    assert len(keys_of(store, bucket)) == 9

    press(page, "Delete 8 selected")
    expect(dialog).to_be_visible()
    store.client.put(bucket, "changes", b"since the question")
    store.client.put(bucket, "a/new", b"since the question")
    press(dialog, "Delete for good")
    expect(page.locator("#notices")).to_contain_text("Deleted 7 of 8. 1 refused")
    expect(page.locator("tbody a")).to_have_text(["a/", "b", "changes"])
    assert keys_of(store, bucket) == {"a/new", "b", "changes"}


def test_a_bucket_of_several_pages_is_listed_and_deleted(page, store, bucket):
    store.client.set_versioning(bucket)
    for data in (b"1", b"2"):
        store.client.put(bucket, WORSE, data)
    for count in (1000, 5):
        markers = "".join(f"<Object><Key>+ %{n}</Key></Object>" for n in range(count))
        body = f"<Delete><Quiet>true</Quiet>{markers}</Delete>".encode()
        store.client.request("POST", f"/{bucket}", params={"delete": ""}, content=body)
    enter(page, store, bucket, tab="versions")
    page.get_by_label("Select all that are shown").check()
    page.locator(".paged > button").click()
    expect(page.locator("tbody tr")).to_have_count(400)
    expect(page.locator(".folder .risky")).to_have_text("Delete 200 selected")
    shown = page.locator("tbody a").evaluate_all("links => links.map((link) => link.href)")
    assert len(set(shown)) == 400

    visit(page, bucket=bucket, tab="settings")
    press(page, "Delete bucket")
    dialog = page.get_by_role("dialog", name=f"Delete bucket {bucket}?")
    expect(dialog).to_contain_text("destroys 1 object (1 B), 1 old version (1 B) and its settings")
    answer(page, "Delete for good", {"Type the bucket's name": "yes"})
    expect(dialog.get_by_role("alert")).to_have_text("That is not the bucket's name.")
    assert keys_of(store, bucket) == {WORSE}
    answer(page, "Delete for good", {"Type the bucket's name": bucket})
    expect(page.get_by_role("heading", name="Capacity")).to_be_visible()
    assert bucket not in [each["name"] for each in store.client.buckets()]


def test_versions_are_undeleted_restored_shared_and_removed(page, store, bucket):
    client, key = store.client, f"..\x01{WORSE}"
    client.set_versioning(bucket)
    for data in (b"old", b"newer"):
        client.put(bucket, key, data)
    (_, new), (_, old) = versions_of(store, bucket)
    enter(page, store, bucket, key=key)
    press(page, "Delete")
    expect(page.get_by_role("dialog")).to_contain_text("can be undone")
    answer(page, "Delete")
    expect(page.locator(".empty")).to_be_visible()
    client.delete(bucket, key)
    page.get_by_role("link", name="Versions", exact=True).click()
    tags = page.locator(".tag")
    expect(tags).to_have_text(["deleted", "delete marker", "old", "old"])
    require_fit_to_read(page)
    press(page, f"Undelete {spelled(key)}")
    expect(tags).to_have_text(["latest", "old"])
    assert client.get(bucket, key) == b"newer"

    assert download(page, f"Download {spelled(key)}, version {old}")[1] == b"old"
    press(page, f"Restore {spelled(key)}, version {old}")
    answer(page, "Restore")
    expect(tags).to_have_text(["latest", "old", "old"])
    assert client.get(bucket, key) == b"old"

    row_of(page, "5 B").get_by_role("link").click()
    press(page, "Share")
    page.get_by_label("Lasts for").select_option(label="1 hour")
    answer(page, "Make link")
    link = page.get_by_role("textbox", name="Link").input_value()
    assert "X-Amz-Expires=3600" in link and fetched(link).content == b"newer"
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    assert page.evaluate("navigator.clipboard.readText()") == link
    page.keyboard.press("Escape")
    press(page, "Delete version")
    expect(page.get_by_role("dialog", name="Delete 1 version (5 B)?")).to_contain_text(new)
    answer(page, "Delete for good")
    expect(page.locator(".listing .tag")).to_have_text(["latest", "old"])
    assert (key, new) not in versions_of(store, bucket)


def test_no_control_removes_a_locked_version(page, store, bucket, request):
    client, asked = store.client, []
    page.on("request", lambda sent: asked.extend(sent.headers))
    client.put(bucket, "free", b"free")
    enter(page, store, bucket, tab="settings")
    press(page, "Enable object lock")
    page.get_by_label("Default retention").select_option("GOVERNANCE")
    answer(page, "Enable for good", {"Retain for": "3"})
    expect(page.get_by_role("region", name="Object lock")).to_contain_text("for 3 days")
    expect(page.get_by_role("region", name="Versioning").get_by_role("button")).to_have_count(0)
    assert client.object_lock(bucket) == {"Mode": "GOVERNANCE", "Days": 3}
    for key in KEYS[:2]:
        client.put(bucket, key, b"retained")
    press(page, "Change object lock")
    page.get_by_label("Default retention").select_option(label="None")
    answer(page, "Save")
    expect(page.get_by_role("region", name="Object lock")).to_contain_text("only if a client asks")
    client.put(bucket, "held", b"held")
    client.set_legal_hold(bucket, "held")
    request.addfinalizer(lambda: client.set_legal_hold(bucket, "held", on=False))
    before = versions_of(store, bucket)

    press(page, "Delete bucket")
    expect(page.get_by_role("dialog")).to_contain_text("It has object lock")
    answer(page, "Close")
    assert versions_of(store, bucket) == before
    page.get_by_role("link", name="Versions", exact=True).click()
    page.get_by_label("Select all that are shown").check()
    press(page, "Delete 4 selected")
    answer(page, "Delete for good")
    expect(page.locator("#notices")).to_contain_text("Deleted 1 of 4. 3 refused")
    expect(page.locator("tbody tr")).to_have_count(3)
    assert versions_of(store, bucket) == [each for each in before if each[0] != "free"]
    page.get_by_role("link", name="held").click()
    expect(page.locator("#contents .facts").first).to_contain_text("Lockedby a legal hold")
    expect(page.get_by_role("button", name="Delete version")).to_have_count(0)
    assert "authorization" in asked and "x-amz-bypass-governance-retention" not in asked


def test_versioning_quota_and_lifecycle_rules(page, store, bucket):
    client = store.client
    foreign = {"ID": NASTY, "Filter": {"Tag": {"Key": "a&b", "Value": "c"}}, "Status": "Disabled"}
    client.set_lifecycle(bucket, [{**foreign, "Expiration": {"Days": 9}}])
    (foreign,) = client.lifecycle(bucket)
    enter(page, store, bucket, tab="settings")
    for verb, status in (("Enable", "Enabled"), ("Suspend", "Suspended")):
        press(page, f"{verb} versioning")
        answer(page, verb)
        expect(page.get_by_role("region", name="Versioning").locator("b")).to_have_text(status)
        assert client.versioning(bucket) == status
    for typed, shown, size in (("1.5", "0% of 1.5 GB", 1_500_000_000), ("", "None", None)):
        press(page, "Change quota")
        answer(page, "Save", {"Limit": typed})
        expect(page.get_by_role("region", name="Quota")).to_contain_text(shown)
        expect(page.get_by_role("button", name="Change quota")).to_be_focused()
        assert next(b for b in client.buckets() if b["name"] == bucket).get("quota_bytes") == size

    press(page, "Add lifecycle rule")
    page.get_by_label("To code").select_option("rs")
    days = {"Delete objects": "30", "Move objects": "40", "Destroy old": "7", "But keep": "2"}
    answer(page, "Add", {"Keys that begin with": NASTY, "Abort": "1", **days})
    question = page.get_by_role("dialog", name="Let this rule delete?")
    expect(question).to_contain_text(f"{NASTY}Delete objects after 30 days.")
    press(question, "Add rule")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("before the expiration")
    require_fit_to_read(page)
    answer(page, "Add", {"Move objects": "0"})
    press(question, "Add rule")
    rules = page.get_by_role("region", name="Lifecycle").get_by_role("listitem")
    expect(rules).to_contain_text(["All keys, tagged a&b=c disabled", "to code rs after 0 days"])
    kept, added = client.lifecycle(bucket)
    assert kept == foreign
    assert added == {
        "ID": added["ID"],
        "Filter": {"Prefix": NASTY},
        "Status": "Enabled",
        "Expiration": {"Days": 30},
        "Transition": [{"Days": 0, "StorageClass": "rs"}],
        "NoncurrentVersionExpiration": {"NoncurrentDays": 7, "NewerNoncurrentVersions": 2},
        "AbortIncompleteMultipartUpload": {"DaysAfterInitiation": 1},
    }
    for left in ([added], []):
        press(page, "Remove rule 1")
        answer(page, "Remove")
        expect(rules).to_have_count(len(left))
        assert client.lifecycle(bucket) == left


def test_the_policy_and_cors_rules(page, store, bucket):
    client = store.client
    for key in (f"{NASTY}!", NASTY.replace("*", "wild")):
        client.put(bucket, key, b"text")
    enter(page, store, bucket, tab="settings")
    press(page, "Add CORS rule")
    answer(page, "Add", {"Origins": "https://*.*.example"})
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("only one wildcard")
    page.get_by_label("PUT", exact=True).check()
    answer(page, "Add", {"Origins": "https://a.example/, https://*.b.example"})
    expect(page.get_by_role("region", name="CORS")).to_contain_text("May send GET, HEAD, PUT")
    origins, methods = ("https://a.example", "https://*.b.example"), ("GET", "HEAD", "PUT")
    assert client.cors(bucket) == [CorsRule(origins, methods)]
    press(page, "Remove rule 1")
    answer(page, "Remove")
    expect(page.get_by_role("region", name="CORS")).to_contain_text("No rules")

    policy = page.get_by_role("region", name="Policy")
    press(page, "Make public")
    answer(page, "Let anyone read", {"Keys that begin with": NASTY})
    expect(policy.locator("b")).to_have_text("Public")
    assert client.public_prefixes(bucket) == [NASTY]
    urls = [client.share(bucket, key).partition("?")[0] for key in sorted(keys_of(store, bucket))]
    assert [fetched(url).status_code for url in urls] == [200, 403]
    policy.get_by_text("As JSON").click()
    require_fit_to_read(page)

    press(page, "Edit policy")
    answer(page, "Save", {"JSON": NASTY})
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("JSON")
    resources = [f"arn:aws:s3:::{bucket}", f"arn:aws:s3:::{bucket}/*"]
    denial = {"Effect": "Deny", "Principal": "*", "Action": "s3:*", "Resource": resources}
    answer(page, "Save", {"JSON": json.dumps({"Statement": [denial]})})
    expect(page.get_by_role("region", name="Versioning").get_by_role("alert")).to_be_visible()
    press(page, "Remove policy")
    answer(page, "Remove")
    expect(policy.locator("b")).to_have_text("None")
    assert client.policy(bucket) is None


def test_an_access_key_is_shown_once_and_revoked(page, store, bucket):
    enter(page, store, bucket)
    page.get_by_role("link", name="Keys", exact=True).click()
    press(page, "New key")
    answer(page, "Create")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("at least one bucket")
    page.get_by_role("checkbox", name=bucket).check()
    page.get_by_role("combobox", name="Access").select_option("write")
    answer(page, "Create")
    lines = page.get_by_role("textbox", name="For a shell").input_value()
    endpoint, key, secret = re.findall(r"=(\S+)", lines)
    assert endpoint == store.endpoint
    credentials = {"aws_access_key_id": key, "aws_secret_access_key": secret}
    s3 = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **credentials)
    s3.put_object(Bucket=bucket, Key="by the key", Body=b"")
    answer(page, "Close")
    expect(row_of(page, key)).to_contain_text(f"write{bucket}")
    assert secret not in page.content()
    require_fit_to_read(page)
    press(page, f"Revoke {key}")
    expect(page.get_by_role("dialog")).to_contain_text(f"loses write access to {bucket}")
    answer(page, "Revoke")
    expect(row_of(page, key)).to_have_count(0)
    with pytest.raises(ClientError, match="InvalidAccessKeyId"):
        s3.list_objects_v2(Bucket=bucket)


def test_a_damaged_object_is_named_and_can_be_deleted(page, store, bucket):
    store.client.put(bucket, WORSE, noise(300_000))
    for chunk in chunks_of(store, bucket, WORSE)[:10]:
        chunk_path(store, chunk).unlink()
    store.client.scrub()
    assert refusal(store.client.get, bucket, WORSE).status == 503
    page.goto(f"/_ui/#token={store.token}")
    page.get_by_role("link", name="See which objects").click()
    expect(page.locator("#damaged-view .headline")).to_have_text("1 object cannot be read")
    expect(page.locator(".damaged .tag")).to_have_text("gone")
    require_fit_to_read(page)
    page.get_by_role("link", name=f"{bucket}/{spelled(WORSE)}").click()
    press(page, "Delete")
    answer(page, "Delete for good")
    expect(page.locator(".folder .empty")).to_be_visible()
    page.get_by_role("link", name="Damaged", exact=True).click()
    expect(page.locator("#damaged-view .headline")).to_have_text("No object is damaged")

    def two_pages(route):
        first = "after_key" not in route.request.url
        entry = {"bucket": "b", "key": LONG if first else "last", "cause": "too few chunks"}
        entry |= {"state": "waiting", "waiting_for": ["r1n1", "r2n1"]}
        route.fulfill(json={"objects": [entry], "more": first})

    page.route("**/_api/v1/damaged*", two_pages)
    press(page, "Check again")
    press(page, "Show more")
    expect(page.locator(".damaged tbody tr")).to_contain_text(["…", "Bring back r1n1 and r2n1"])
