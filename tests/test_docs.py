"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import driftbell
import driftbell.stats

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_example_prints_what_the_page_shows(capsys):
    code, shown = re.findall(r"```\w*\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_every_public_name_exists_and_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for package in (driftbell, driftbell.stats):
        for name in package.__all__:
            assert getattr(package, name).__doc__
            assert re.search(rf"`[\w.]*\b{name}\b", manual), name


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []
