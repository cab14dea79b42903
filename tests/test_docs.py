"""The README and the manual: their Python examples run, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs/notebooks").glob("*.py"))
# `make docs` runs the notebooks too.
SLOW = [*NOTEBOOKS, ROOT / "docs/accounts.md", ROOT / "docs/report.md"]


def examples(page):
    if page in NOTEBOOKS:
        return [page.read_text("utf-8")]
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.slow if page in SLOW else ())
        for page in filter(examples, PAGES + NOTEBOOKS)
    ],
)
def test_examples_run_in_order(page, tmp_path):
    (tmp_path / "examples.py").write_text("\n".join(examples(page)), "utf-8")
    result = subprocess.run(
        [sys.executable, "examples.py"],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg", "DISPLAY": ""},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_contents_list_every_page():
    listed = re.findall(r"^- \[.*?\]\((.*?)\)", (ROOT / "docs/index.md").read_text("utf-8"), re.M)
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:] + NOTEBOOKS}
    assert sorted(listed) == sorted(pages - {"index.md"} | {"api.rst"})


@pytest.mark.parametrize("package", ["markets", "solver", "sweeps", "outputs", "pipeline"])
def test_the_reference_lists_just_the_public_names(package):
    text = (ROOT / "docs/python.md").read_text("utf-8")
    section = text.split(f"## decumulate.{package}\n")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", section.split("\n### ")[0], re.MULTILINE))
    module = import_module(f"decumulate.{package}")
    assert sorted(re.findall(r"`(\w+)[^`]*`", first_cells)) == sorted(module.__all__)
    assert not [name for name in module.__all__ if type(getattr(module, name)) is type(module)]
