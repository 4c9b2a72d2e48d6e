"""Doing in the dashboard what a user does."""

import re
from urllib.parse import urlencode

import pytest

expect = pytest.importorskip("playwright.sync_api").expect

LOWEST_CONTRAST = """() => {
    const luminance = (colour) => colour.match(/[\\d.]+/g).slice(0, 3)
        .map((c) => (c / 255 <= 0.04045 ? c / 255 / 12.92 : ((c / 255 + 0.055) / 1.055) ** 2.4))
        .reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0.05);
    const ground = (element) => {
        const colour = getComputedStyle(element).backgroundColor;
        return colour === "rgba(0, 0, 0, 0)" ? ground(element.parentElement) : colour;
    };
    const written = [...document.body.querySelectorAll("*")].filter((element) =>
        element.checkVisibility() && [...element.childNodes].some((n) => n.nodeValue?.trim()));
    return Math.min(...written.map((element) => {
        const ratio = luminance(getComputedStyle(element).color) / luminance(ground(element));
        return Math.max(ratio, 1 / ratio);
    }));
}"""


def sign_in(page, store):
    page.goto(f"/_ui/#token={store.token}")
    expect(page.locator(".node").first).to_be_visible()


def visit(page, **place):
    page.goto(f"/_ui/#objects?{urlencode(place)}")


def enter(page, store, bucket, **place):
    """Sign in, straight into the Objects view."""
    page.add_init_script(f"sessionStorage.setItem('rackstore-token', {store.token!r})")
    visit(page, bucket=bucket, **place)


def spelled(key):
    """As the page shows it."""
    return re.sub("[\x00-\x1f\u202e]", lambda found: f"\u2039U+{ord(found[0]):04X}\u203a", key)


def row_of(page, text):
    return page.locator("tbody tr:visible", has_text=text)


def answer(page, button, fields=None):
    """Fill in the topmost dialog's fields, by their labels, and press one of its buttons."""
    dialog = page.get_by_role("dialog").last
    for label, text in (fields or {}).items():
        dialog.get_by_label(label).fill(text)
    press(dialog, button)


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
