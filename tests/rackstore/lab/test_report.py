"""The report: whole, self-contained, safe, and with bounds that its presets respect."""

import json
import re
from fractions import Fraction
from html.parser import HTMLParser

import pytest

from rackcodes.figures import preset_figures
from rackstore.lab.report.presets import CURVES

HOSTILE = "<img src=x>$\\frac$</svg>"
FIGURES = {"overhead": {"predicted": 3, "measured": 3.01}}
MEASURED = {
    "version": 1,
    "size": 9,
    "codes": [{"name": HOSTILE, "shape": HOSTILE, "figures": FIGURES}],
}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.timeout(1200)
@pytest.mark.long
def test_the_page_has_every_plot_loads_nothing_and_keeps_text_as_text(rackstore, tmp_path):
    (tmp_path / "measured.json").write_text(json.dumps(MEASURED), encoding="utf-16")
    written = rackstore.json("report", "--measured", "measured.json")
    text = (tmp_path / written["file"]).read_text(encoding="utf-8")
    page = Page(text)
    sections = [re.findall("<h3>Figure (\\w+):", part) for part in text.split("<h2")[3:6]]
    assert sections == [["2c", "4", "9", "10"], ["2", "3", "4", "6"], ["1", "4", "5", "7"]]
    assert page.tags.count("svg") == 17
    assert "with and without forwarding" in text
    assert {"Theorem 6: at least", "at most g(k)", "Theorem 3: at least"} <= set(page.texts)
    quadrangle = len(page.texts) - page.texts[::-1].index("lbfr-quadrangle")
    assert page.texts[quadrangle : quadrangle + 6] == ["4.5", "8", "16", "8", "9", "9"]
    assert page.texts.count("32.73%") == 4  # Two rows of Table I, counted and as published.
    assert page.texts.count(HOSTILE) == 3
    assert not {"script", "img", "link", "iframe", "image"} & set(page.tags)
    assert all(link.startswith("#") for link in page.links)
    assert not re.search(r"https?:|url\((?!#)", text)


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        json.dumps(MEASURED | {"version": 2}),
        json.dumps(MEASURED).replace("overhead", "x"),
    ],
)
def test_a_bad_file_is_refused_and_the_old_page_stays(rackstore, tmp_path, content):
    (tmp_path / "measured.json").write_text(content)
    (tmp_path / "page.html").write_text("old")
    refusal = rackstore.refusal("report", "--measured", "measured.json", "-o", "page.html")
    assert "measured.json" in refusal
    assert (tmp_path / "page.html").read_text() == "old"


def test_presets_lie_on_their_curves_or_for_the_known_few_above_them():
    figures = {each.name: each for each in preset_figures()}
    above = set()
    for curve in CURVES:
        for name in curve.presets:
            least = float(curve.least_overhead(Fraction(figures[name].cross_rack_repair)))
            assert figures[name].overhead >= least - 1e-9, name
            needless = figures[name].cross_rack_repair > curve.d / min(curve.cut)
            above |= {name} if needless or figures[name].overhead > least + 1e-9 else set()
    layered = {f"layered-{nkd}" for nkd in ("9-8-8", "13-12-12", "5-3-3", "9-7-8", "7-4-5")}
    assert above == layered | {"bfr-dcbd-sigma2", "bfr-triangle"}
