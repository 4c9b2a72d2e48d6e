"""The map in Chromium, with the admin API's answers made up: large stores and rare states."""

import pytest

from tests.coordinator.ui.imagined import ImaginedStore, nodes_of
from tests.coordinator.ui.pages import LOWEST_CONTRAST, expect, press, sign_in

pytestmark = pytest.mark.long

FLAWS = """() => {
    const flaws = [];
    if (document.documentElement.scrollWidth > innerWidth) flaws.push("the page scrolls sideways");
    const texts = [...document.querySelectorAll("#map .name, #map .node .note")];
    for (const text of texts) {
        const [own, around] = [text, text.parentElement].map((e) => e.getBoundingClientRect());
        const cut = text.scrollWidth > text.clientWidth || own.right > around.right;
        if (cut) flaws.push(`${text.textContent} is cut off`);
        if (parseFloat(getComputedStyle(text).fontSize) < 11) flaws.push("small print");
    }
    const origin = document.querySelector(".flows").getBoundingClientRect();
    const boxes = texts.map((text) => text.getBoundingClientRect());
    for (const path of document.querySelectorAll(".flow path:first-child")) {
        for (let at = path.getTotalLength(); at > 0; at -= 8) {
            const point = path.getPointAtLength(at);
            const [x, y] = [point.x + origin.x, point.y + origin.y];
            const covers = (b) => b.left < x && x < b.right && b.top < y && y < b.bottom;
            const hit = boxes.findIndex(covers);
            if (hit >= 0) flaws.push(`a flow covers ${texts[hit].textContent}`);
        }
    }
    return [...new Set(flaws)];
}"""


def ailing(nodes):
    for node, state in zip(nodes[1::3], ("down", "slow", "full", "refused"), strict=False):
        node["state"] = state
    nodes[-2]["role"] = "draining"
    return nodes


@pytest.mark.parametrize("shape", [(1, 9, 9), (3, 9, 3), (1, 81, 1)], ids=str)
def test_81_nodes_are_readable_in_a_wide_and_a_narrow_window(page, store, shape):
    nodes = ailing(nodes_of(*shape))
    imagined = ImaginedStore(page, nodes)
    imagined.flows = {(node["id"], nodes[40]["id"]): 10**6 for node in nodes[0:81:13]}
    sign_in(page, store)
    expect(page.locator(".node")).to_have_count(81)
    expect(page.locator(".flow.cross-rack").first).to_be_attached()
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 900})
        page.evaluate("new Promise((r) => requestAnimationFrame(() => requestAnimationFrame(r)))")
        assert page.evaluate(FLAWS) == [], width
    expect(page.locator('#map button[tabindex="0"]')).to_have_count(1)


def test_states_are_in_words_and_both_themes_have_contrast(page, store):
    ImaginedStore(page, ailing(nodes_of(1, 4, 4)))
    sign_in(page, store)
    states = page.locator('.node:not([data-state="up"]) .note')
    expect(states).to_have_text(["✕ down", "◔ slow", "▲ full", "⊘ refused", "↘ draining"])
    grounds = set()
    for other in ("Dark theme", "Light theme"):
        assert page.evaluate(LOWEST_CONTRAST) >= 4.5
        grounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
        press(page, other)
    assert len(grounds) == 2


def test_thickness_follows_the_rate_and_an_uplink_carries_the_sum(page, store):
    imagined = ImaginedStore(page, nodes_of(1, 2, 3))
    imagined.flows = {("r1n2", "r1n1"): 7000, ("r2n1", "r1n1"): 1000, ("r2n2", "r1n1"): 1000}
    sign_in(page, store)
    expect(page.locator(".flow")).to_have_count(10)
    widths = page.locator(".flow").evaluate_all(
        "flows => flows.map(f => [f.classList[1], getComputedStyle(f.firstChild).strokeWidth])"
    )
    assert sorted(widths) == [
        *[["cross-rack", "2px"]] * 3,  # each helper's stub, and the rail between them
        *[["cross-rack", "4px"]] * 4,  # up to the uplink, across, down, and into the node
        *[["in-rack", "14px"]] * 3,
    ]
    expect(page.locator("#work")).to_have_text("Repairing 25%")
    page.get_by_text("Flows as a table").click()
    expect(page.locator("#flow-list tbody tr").first).to_contain_text("r1n2r1n1inside a rack")


def test_no_fault_controls_where_faults_are_not_allowed(page, store):
    imagined = ImaginedStore(page, nodes_of(1, 2, 2))
    imagined.status["allow_faults"] = False
    imagined.margin = {"nodes": 0, "racks": 0, "unreadable_segments": 3}
    sign_in(page, store)
    expect(page.locator("#margin-note")).to_contain_text("3 segments cannot be read")
    page.get_by_role("button", name="Node r1n1").click()
    expect(page.get_by_role("dialog")).to_contain_text("300 GB of 1.0 TB (30%)")
    expect(page.get_by_role("dialog").get_by_role("button")).to_have_text(["Close"])


def test_a_silent_coordinator_is_reported_until_it_is_back(page, store):
    imagined = ImaginedStore(page, nodes_of(1, 2, 2))
    sign_in(page, store)
    imagined.answers = False
    expect(page.locator("#offline")).to_contain_text("does not answer")
    imagined.answers = True
    expect(page.locator("#offline")).to_be_hidden()


def test_coordinators_and_the_catalogs_standbys_are_shown(page, store):
    imagined = ImaginedStore(page, nodes_of(1, 3, 1))
    imagined.status["catalog"] |= {
        "database": "postgresql",
        "primary": "db1",
        "synchronous": True,
        "standbys": [{"name": "db2", "synchronous": True}, {"name": "db3", "synchronous": False}],
    }
    silent = {"name": "<b>two</b>", "rack": "r2", "state": "silent", "leads": False}
    imagined.status["coordinators"].append(silent)
    sign_in(page, store)
    expect(page.locator("#catalog")).to_have_text(
        "The catalog is in PostgreSQL on db1, and is current at commit 7. "
        "Standbys: db2 (synchronous), db3."
    )
    expect(page.locator("#coordinators tbody tr")).to_have_text(
        ["one (this one)r1upruns it", "<b>two</b>r2silentstands by"]
    )
