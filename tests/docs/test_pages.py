"""The pages' links lead somewhere, and the command's page knows every command and flag."""

import re

import pytest

from rackstore.cli.app import parser
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text()


def test_every_command_and_flag_is_in_the_docs():
    commands = (ROOT / "docs/commands.md").read_text()
    words = set(re.findall(r"-[\w-]+", "".join(page.read_text() for page in PAGES)))
    for name, command in parser().commands.items():
        assert re.search(rf"`(rackstore )?{name}\b", commands), name
        for each in (command, *getattr(command, "commands", {}).values()):
            options = [p for p in each.params if p.param_type_name == "option" and not p.hidden]
            assert [p.opts for p in options if not words & set(p.opts)] == [], name
