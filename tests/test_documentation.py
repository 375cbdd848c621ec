"""The code that users are shown runs, and the project's own files agree."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.discovery import COPULAS
from tests.test_public_api import exported

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _no_windows(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")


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
    assert any("skcopula" in repr(value) for value in names.values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


# What each example must print.
FINDINGS = {
    "dependence_that_turns": r"turns at 1[56]\.\d degrees",
    "does_it_fit": r"GaussianCopula: p = 0\.00",
    "larger_than_memory": "as on one core: True",
    "portfolio_risk": r"Chosen: GumbelCopula\(.*rotation=180",
    "quickstart": r"0\.9\d\d  CopulaMixture",
    "redundant_columns": r"(.* stands for \d+ columns\n){6}",
    "skewed_clusters": "GumbelCopula",
}


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.stem
)
@pytest.mark.slow
def test_example(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(script, run_name="__main__")
    assert re.search(FINDINGS[script.stem], capsys.readouterr().out)


def test_ci_runs_the_readmes_test_command():
    assert blocks(PAGES[0], "sh")[1] in (ROOT / ".ci" / "run").read_text(
        encoding="utf-8"
    )


def test_the_catalogue_lists_every_copula():
    table = (ROOT / "docs" / "families.md").read_text(encoding="utf-8").split("\n\n")[4]
    missing = {c.__name__ for c in COPULAS if f"`{c.__name__}`" not in table}
    assert missing == {"CopulaSelector"}


def test_every_page_and_public_name_can_be_found():
    readme = PAGES[0].read_text(encoding="utf-8")
    pages = [page.name for page in PAGES[1:] if page.name != "index.md"]
    assert [name for name in pages if f"(docs/{name})" not in readme] == []
    listed = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8").split()
    assert [n for n, _ in exported() if n.rpartition(".")[2] not in listed] == []


def test_ci_tries_the_oldest_versions_that_are_admitted():
    required = re.search(
        r"^dependencies = \[(.*?)\]",
        (ROOT / "pyproject.toml").read_text(encoding="utf-8"),
        re.S | re.M,
    )
    oldest = [f"{a}=={b}.0" for a, b in re.findall(r'"(\S+)>=([\d.]+)"', required[1])]
    assert (ROOT / ".ci" / "oldest.txt").read_text().split() == oldest
