"""Doing in the dashboard what a user does."""

from urllib.parse import urlencode

import pytest

expect = pytest.importorskip("playwright.sync_api").expect


def sign_in(page, store):
    page.goto(f"/_ui/#token={store.token}")
    expect(page.locator(".node").first).to_be_visible()


def visit(page, **place):
    page.goto(f"/_ui/#objects?{urlencode(place)}")


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def upload(page, name, data):
    with page.expect_file_chooser() as chooser:
        press(page, "Upload files")
    chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": data})


def download(page, button="Download"):
    """The name under which the browser saves it, and its bytes."""
    with page.expect_download() as started:
        press(page, button)
    return started.value.suggested_filename, started.value.path().read_bytes()


def choose(page, target, action):
    """Open the dialog of, say, "Rack r1", and press the button that begins with `action`."""
    page.locator(f'#map button[aria-label^="{target}"]').click()
    page.get_by_role("dialog", name=target).locator("button", has_text=action).first.click()
