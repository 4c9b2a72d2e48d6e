"""One store and one headless Chromium for all of the dashboard's tests."""

import shutil

import pytest

from rackstore.local.store import LocalStore
from tests.support.stores import BY_HAND, DEADLINE_SECONDS, KIB, new_bucket

CODE = "clustered"
REPAIR_RATE = 300 * KIB
"""So that a repair lasts long enough to be watched."""


@pytest.fixture(scope="package")
def store(tmp_path_factory):
    tuning = {**BY_HAND, "repair_rate": REPAIR_RATE}
    with LocalStore(tmp_path_factory.mktemp("dashboard") / "store", CODE, tuning=tuning) as store:
        yield store


@pytest.fixture
def bucket(store, request):
    """It is removed afterwards, with its versions."""
    client = store.client
    yield (name := new_bucket(store, request))
    if name in [each["name"] for each in client.buckets()]:
        for entry in list(client.versions(name)):
            client.delete(name, entry.key, version=entry.version, bypass_governance=True)
        client.remove_bucket(name)


@pytest.fixture(scope="module")
def browser():
    """Per module, since Playwright's event loop must be gone before any async test runs."""
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    api.expect.set_options(timeout=DEADLINE_SECONDS * 1000)
    # No name resolves, so the browser reaches nothing but the store's own address.
    arguments = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=arguments)
        yield browser
        browser.close()


@pytest.fixture
def page(browser, store):
    """The test fails if the page throws, breaks its policy, or asks for anything from elsewhere."""
    context = browser.new_context(
        base_url=store.endpoint, viewport={"width": 1280, "height": 900}, reduced_motion="reduce"
    )
    context.set_default_timeout(DEADLINE_SECONDS * 1000)
    page, errors, messages, urls = context.new_page(), [], [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: messages.append(message.text))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    context.close()
    assert errors == []
    assert [text for text in messages if "Content Security Policy" in text] == []
    assert [url for url in urls if not url.startswith(store.endpoint + "/")] == []
    assert [url for url in urls if store.token in url.partition("#")[0]] == []
