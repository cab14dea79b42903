"""Each public name says what it does, and its example runs."""

import doctest
import inspect
import pydoc
from importlib import import_module

import pytest

from decumulate.pipeline import run_sweep
from decumulate.solver import Scenario

PACKAGES = ["markets", "solver", "sweeps", "outputs", "pipeline"]
PUBLIC = {
    f"{package}.{name}": found
    for package in PACKAGES
    for module in [import_module(f"decumulate.{package}")]
    for name in module.__all__
    if callable(found := getattr(module, name))
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As the manual's first commands leave it."""
    folder = tmp_path_factory.mktemp("examples")
    for name in ("frontier", "plan"):
        run_sweep(name, folder / f"results/{name}.zarr", progress=False)
    return folder


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_its_sections(name):
    found = PUBLIC[name]
    text = inspect.getdoc(found)
    assert "Examples\n---" in text
    if inspect.isfunction(found):
        assert "Returns\n---" in text
        described = text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
        headings = " ".join(line for line in described.splitlines() if not line.startswith(" "))
        assert all(each in headings for each in inspect.signature(found).parameters)
    elif not issubclass(found, Exception):
        assert "Parameters\n---" in text or "Attributes\n---" in text


@pytest.mark.slow
def test_the_examples_run(folder, monkeypatch):
    monkeypatch.chdir(folder)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name, found in PUBLIC.items():
        for example in doctest.DocTestFinder().find(found, name, globs={}):
            runner.run(example)
    assert runner.failures == 0
    assert runner.tries >= len(PUBLIC)


def test_help_leads_with_the_fields():
    first_screen = "\n".join(pydoc.plain(pydoc.render_doc(Scenario)).splitlines()[:58])
    for name, field in Scenario.model_fields.items():
        assert name in first_screen and field.description in first_screen
