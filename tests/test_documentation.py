"""The code that users are shown runs, and the project's own files agree."""

import re
import runpy
from pathlib import Path

import pytest

from tests.discovery import COPULAS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(
        rf"^```{language}\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name
)
def test_code_runs_without_warnings(page):
    names = {"__name__": __name__}
    exec("\n".join(blocks(page, "python")), names)
    assert any(
        "skcopula" in getattr(value, "__module__", "") for value in names.values()
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_quickstart(capsys):
    runpy.run_path(ROOT / "examples" / "quickstart.py")
    index = re.search(r"([\d.]+)  CopulaMixture", capsys.readouterr().out)
    assert float(index[1]) > 0.9


def test_ci_runs_the_readmes_test_command():
    assert blocks(PAGES[0], "sh")[1] in (ROOT / ".ci" / "run").read_text(
        encoding="utf-8"
    )


def test_the_catalogue_lists_every_copula():
    table = (ROOT / "docs" / "families.md").read_text(encoding="utf-8").split("\n\n")[4]
    missing = {c.__name__ for c in COPULAS if f"`{c.__name__}`" not in table}
    assert missing == {"CopulaSelector"}
