"""The page on choosing a code says what the library does."""

import re

from rackcodes import build_code
from rackcodes.figures import preset_figures
from rackcodes.registry import families
from rackcodes.spec import parameters_of
from tests.support.paths import ROOT

PAGE = (ROOT / "docs" / "codes.md").read_text(encoding="utf-8")


def rows_under(heading):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = (line.strip("| ").split(" | ") for line in section.splitlines() if line[:3] == "| `")
    return {name.strip("`"): cells for name, *cells in rows}


def test_the_table_is_that_of_the_presets():
    expected = {}
    for each in preset_figures():
        sizes = len(each.shape), len(each.shape[0]), each.shape[0][0]
        expected[each.name] = [
            "×".join(map(str, sizes)).removeprefix("1×"),
            f"{each.overhead:.2f}",
            *map(str, (each.racks_survived, each.nodes_survived)),
            *(f"{x:.2f}" for x in (each.cross_rack_repair, each.rack_repair, each.disk_reads)),
        ]
    assert list(rows_under("The presets").items()) == list(expected.items())


def test_every_family_is_listed_with_all_its_parameters():
    rows = rows_under("Families")
    assert rows.keys() == families().keys()
    for name, family in families().items():
        assert parameters_of(family).keys() <= set(re.findall(r"`(\w+)`", rows[name][0])), name


def test_every_code_that_the_page_spells_out_builds():
    specs = set(re.findall(r"`([a-z-]+:\w+=[\w=,]+)`", PAGE))
    assert len(specs) >= 5
    for spec in specs:
        assert build_code(spec).slots >= 2
