"""The dashboard in Chromium, on a real store."""

import gzip
import re
from urllib.parse import quote

import pytest

from tests.coordinator.ui.pages import choose, download, expect, press, sign_in, upload, visit
from tests.support.stores import MIB, chunks_of, new_bucket, node_status, noise, reset, wait_until

pytestmark = pytest.mark.long

MARKUP = "<img src=x onerror=\"document.title='ran'\"><b id=injected>&amp;"
SCRIPT = "<script>document.documentElement.setAttribute('ran', sessionStorage.length)</script>"
STORED_PAGES = {
    "text/html": f"<p id='shown'>text</p>{SCRIPT}",
    "image/svg+xml": f"<svg xmlns='http://www.w3.org/2000/svg' id='shown'>{SCRIPT}</svg>",
}


def megabytes(size):
    return f"{size / 1e6:.1f} MB"


def test_sign_in_upload_fail_a_rack_download_and_watch_the_repair(page, store):
    reset(store)
    data = noise(8 * MIB)
    page.goto(f"/_ui#token={store.token}")
    expect(page.locator("#health")).to_have_text("Healthy")
    expect(page.locator("#margin")).to_have_text("No data yet")
    assert page.url == f"{store.endpoint}/_ui/"

    page.get_by_role("link", name="Objects").click()
    press(page, "New bucket")
    page.get_by_label("Name").fill("No Good")
    press(page, "Create")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("bucket")
    page.get_by_label("Name").fill("photos")
    press(page, "Create")
    upload(page, "holiday.bin", data)
    expect(page.get_by_role("link", name="holiday.bin")).to_be_visible()
    assert store.client.get("photos", "holiday.bin") == data

    page.get_by_role("link", name="Map").click()
    expect(page.locator("#margin")).to_have_text("1 more rack")
    choose(page, "Rack r2", "Wipe")
    expect(page.get_by_role("dialog").get_by_role("status")).to_contain_text("can rebuild all")
    press(page, "Cancel")
    assert store.client.status()["healthy"]
    page.get_by_role("button", name=re.compile("^Wipe")).click()
    press(page, "Wipe")
    expect(page.locator(".node", has_text="✕ down")).to_have_count(4)
    expect(page.locator("#health")).to_have_text("4 nodes down")
    expect(page.locator("#margin")).to_have_text(re.compile(r"more node|None left"))
    choose(page, "Rack r3", "Wipe")
    loss = f"{megabytes(len(data))} of data would be lost for good."
    expect(page.get_by_role("dialog").get_by_role("status")).to_have_text(loss)
    press(page, "Cancel")
    press(page, "Close")

    page.get_by_role("link", name="Objects").click()
    page.get_by_role("link", name="photos", exact=True).click()
    assert download(page, "Download holiday.bin") == ("holiday.bin", data)

    page.get_by_role("link", name="Map").click()
    served = store.client.traffic()["reads"][0]["read_bytes"]
    latest_read = page.locator("#reads tbody tr").first
    expect(latest_read).to_contain_text(re.compile("photos/holiday.bin.*" + ".*".join(served)))
    expect(latest_read).not_to_contain_text("r2n")
    choose(page, "Rack r2", "Restore")
    expect(page.locator("#notices")).to_contain_text("Restored rack r2")
    # The page is shown each state that the store goes through, however slow the browser is.
    page.evaluate("""() => {
        window.seen = new Set();
        let bar = 0;
        new MutationObserver(() => {
            if (work.textContent.startsWith("Repairing")) {
                if (progress.value < bar / 2) seen.add("a fresh start");
                bar = progress.value;
            }
            if (document.querySelector(".flow.cross-rack path[d]")) seen.add("flows");
            if (/Repairing \\d+%/.test(work.textContent) && !progress.hidden) seen.add("progress");
        }).observe(document.body, {subtree: true, childList: true});
    }""")
    press(page, "Repair now")
    expect(page.locator("#health")).to_have_text("Healthy")
    expect(page.locator("#margin")).to_have_text("1 more rack")
    assert page.evaluate("[...seen].sort()") == ["flows", "progress"]
    across = store.client.traffic()["totals"]["repair"]["cross_rack_bytes"]
    expect(page.locator("#cross-rack-total")).to_have_text(megabytes(across))
    rebuilt = wait_until(store.client.repairs)[0]["rebuilt_bytes"]
    expect(page.locator("#history tbody tr").first).to_contain_text(megabytes(rebuilt))
    expect(page.locator(".flow")).to_have_count(0)


def test_signing_in_by_hand_and_out(page, store):
    page.goto("/")
    expect(page.get_by_label("Token")).to_be_focused()
    page.goto("/_ui/#token=wrong")
    expect(page.locator("#refusal")).to_contain_text("not this store's token")
    expect(page.locator("#map-view")).to_be_hidden()
    page.get_by_label("Token").fill(f" {store.token} ")
    page.keyboard.press("Enter")
    expect(page.locator(".node")).to_have_count(16)
    page.reload()
    expect(page.locator(".node")).to_have_count(16)
    assert page.context.cookies() == []
    assert page.evaluate("localStorage.length") == 0
    with page.expect_navigation():
        press(page, "Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_a_node_is_failed_and_restored_by_keyboard(page, store):
    sign_in(page, store)
    page.get_by_role("button", name="Rack r1").focus()
    for key in ("ArrowDown", "ArrowRight", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("dialog", name="Node r2n2")).to_be_visible()
    page.get_by_role("button", name=re.compile("^Kill")).press("Enter")
    node = page.get_by_role("button", name="Node r2n2")
    expect(node).to_contain_text("down")
    expect(node).to_be_focused()
    assert node_status(store, "r2n2")["state"] == "down"
    for key in ("Enter", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#notices")).to_contain_text("Restored node r2n2")
    assert node_status(store, "r2n2")["state"] != "down"


def test_keys_stay_text_and_name_only_their_own_objects(page, store, request):
    bucket = new_bucket(store, request)
    reachable = [MARKUP, f"{MARKUP}/x", "a/../b", "b", "./b", "a//b", "50% +?#&=\\ é\n\u202e"]
    for key in [*reachable, ".", ".."]:
        store.client.put(bucket, key, key.encode())
    sign_in(page, store)
    visit(page, bucket=bucket)
    expect(page.get_by_role("link", name="‹U+000A›‹U+202E›")).to_be_visible()
    page.get_by_role("link", name=MARKUP, exact=True).click()
    expect(page.locator(".trail")).to_have_text(f"{bucket} / {MARKUP}")
    press(page, "Delete")
    expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
    expect(page.locator("#injected, img[src=x]")).to_have_count(0)
    assert page.title() == "Rackstore"
    press(page, "Cancel")

    def open_object(key):
        visit(page, bucket=bucket)
        expect(page.locator(".folder")).to_be_visible()
        visit(page, bucket=bucket, key=key)

    for key in reachable[1:]:
        open_object(key)
        assert download(page)[1] == key.encode()
    for key in ("a/../b", ".."):
        open_object(key)
        press(page, "Delete")
        press(page.get_by_role("dialog"), "Delete for good")
        expect(page.locator(".folder")).to_be_visible()
    press(page, "Download .")
    expect(page.locator("#notices")).to_contain_text("cannot name the key “.”")
    left = {*reachable, "."} - {"a/../b"}
    wait_until(lambda: {entry.key for entry in store.client.list(bucket)} == left)

    visit(page, bucket=bucket, prefix="a/../")
    upload(page, "b", b"new")
    expect(page.locator("#notices")).to_contain_text("Uploaded a/../b")
    assert [store.client.get(bucket, key) for key in ("a/../b", "b")] == [b"new", b"b"]


def test_an_upload_asks_before_it_replaces_and_says_why_it_failed(page, store, request):
    bucket, packed = new_bucket(store, request), gzip.compress(b"old")
    store.client.request(
        "PUT", f"/{bucket}/note", content=packed, headers={"content-encoding": "gzip"}
    )
    sign_in(page, store)
    visit(page, bucket=bucket)
    upload(page, "note", b"new")
    press(page.get_by_role("dialog"), "Cancel")
    expect(page.locator("#uploads")).to_be_hidden()
    assert download(page, "Download note") == ("note", packed)
    upload(page, "note", b"new")
    press(page, "Replace")
    expect(page.get_by_role("cell", name="3 B", exact=True)).to_be_visible()
    assert store.client.get(bucket, "note") == b"new"
    upload(page, "k" * 1025, b"")
    expect(page.locator("#uploads").get_by_role("alert")).to_contain_text("1024")


def test_stored_pages_do_not_run(page, store, request):
    bucket = new_bucket(store, request)
    sign_in(page, store)
    # Even with the token, and in the very tab that keeps it.
    page.set_extra_http_headers({"authorization": f"Bearer {store.token}"})
    for kind, text in STORED_PAGES.items():
        path = f"/{bucket}/{quote(kind)}"
        store.client.request("PUT", path, content=text.encode(), headers={"content-type": kind})
        page.goto(path)
        shown = page.evaluate("""() => ({
            shown: Boolean(document.getElementById("shown")),
            ran: document.documentElement.getAttribute("ran"),
            origin: self.origin,
        })""")
        assert shown == {"shown": True, "ran": None, "origin": "null"}


def test_an_object_shows_its_symbols_and_the_plan_for_each_chunk(page, store, request):
    bucket = new_bucket(store, request)
    store.client.put(bucket, "key", noise(MIB))
    chunks = chunks_of(store, bucket, "key")
    sign_in(page, store)
    visit(page, bucket=bucket, key="key")
    expect(page.locator(".chunk")).to_have_count(len(chunks))
    shown = page.locator(".chunk").evaluate_all("""chunks => Object.fromEntries(chunks.map(c => [
        c.querySelector(".name").textContent,
        [...c.querySelectorAll(".chip")].map(chip => chip.textContent),
    ]))""")
    assert shown == {
        chunk["node"]: ["Σ" if symbol is None else str(symbol) for symbol in chunk["symbols"]]
        for chunk in chunks
    }

    last = chunks[-1]
    segment = store.client.placement(bucket, "key")["segments"][0]["id"]
    root = store.client.plan(segment, last["slot"])["root"]
    page.get_by_role("button", name=f"Slot {last['slot']} on").click()
    expect(page.locator(".plan h3")).to_contain_text(f"slot {last['slot']} would be rebuilt")
    helpers = page.locator(".steps > li > ul > li > b")
    expect(helpers).to_have_text([step["node"] for step in root["inputs"]])
    expect(page.locator("#contents .flow.in-rack").first).to_be_attached()
    expect(page.locator("#contents .flow.cross-rack").first).to_be_attached()
