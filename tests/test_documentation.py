"""The code that users are shown runs, and the project's own files agree."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.discovery import COPULAS
from tests.programs import FINDINGS, blocks, pages_of, run_page
from tests.test_public_api import exported

ROOT = Path(__file__).parent.parent
PAGES = pages_of(ROOT)

pytestmark = [
    pytest.mark.usefixtures("no_windows"),
    pytest.mark.filterwarnings("error"),
]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name
)
@pytest.mark.slow
def test_code_runs_without_warnings(page):
    assert any("skcopula" in repr(value) for value in run_page(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.stem
)
@pytest.mark.slow
def test_example(script, output_of):
    assert re.search(FINDINGS[script.stem], output_of(script))


def test_ci_runs_the_readmes_test_command():
    assert blocks(PAGES[0], "sh")[1] in (ROOT / ".ci" / "run").read_text(
        encoding="utf-8"
    )


def test_the_catalogue_lists_every_copula():
    page = (ROOT / "docs" / "families.md").read_text(encoding="utf-8")
    missing = {c.__name__ for c in COPULAS if f"`{c.__name__}`" not in page}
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


def test_ci_tries_the_oldest_extras_too():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    extras = project["optional-dependencies"]
    listed = [
        x for name in ("plot", "vine", "garch", "dask", "test") for x in extras[name]
    ]
    bounds = re.findall(r"(\w+)(?:\[\S+\])?>=(\d+\.\d+)(\.\d+)?", " ".join(listed))
    oldest = [f"{name}=={version}{patch or '.0'}" for name, version, patch in bounds]
    pinned = (ROOT / ".ci" / "oldest-extras.txt").read_text().split()
    assert [item for item in pinned if "==" in item] == oldest
