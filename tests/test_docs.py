"""The manual's links lead somewhere, and its first examples run."""

import re

import pytest

import nfv_plugin
from tests.machine import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def first_block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (CHECKOUT / page).read_text(), re.DOTALL)[1]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readmes_scenario_is_accepted(tmp_path):
    (tmp_path / "web.yaml").write_text(first_block("README.md", "yaml"))
    assert "web" in nfv_plugin.place(nfv_plugin.load_scenario(tmp_path / "web.yaml")).placement.accepted


def test_the_api_page_runs_and_lists_every_public_name(capsys):
    exec(first_block("docs/api.md", "python"), {})
    assert "web met" in capsys.readouterr().out
    page = (CHECKOUT / "docs" / "api.md").read_text()
    assert [name for name in nfv_plugin.__all__ if f"`{name}" not in page] == []
