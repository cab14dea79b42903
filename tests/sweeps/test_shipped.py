"""The shipped sweeps, the template, and the reference page."""

import re
from collections import defaultdict
from pathlib import Path

import pytest

from decumulate.markets import InputError
from decumulate.solver import Objective, Problem, Solver
from decumulate.sweeps import axes, blocks, load_sweep
from decumulate.sweeps.load import TEMPLATE, shipped_sweeps
from decumulate.sweeps.reader import parsing
from decumulate.sweeps.reader.checking import places_in
from decumulate.sweeps.sweepable import Names

PAGE = Path(__file__).parents[2] / "docs/sweep-file.md"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_shipped_sweep_loads_by_name():
    names = "assets care chapter convergence couple frontier household plan regimes tontine"
    assert [load_sweep(name).name for name in shipped_sweeps()] == names.split()


def test_frontier_is_the_base_case_at_four_limits_and_sixteen_weights():
    sweep = load_sweep("frontier")
    assert (sweep.axes["p_max"], sweep.shape) == ((0.5, 0.8, 1, 1.3), (4, 16))
    objective = Objective(kappa=sweep.axes["kappa"][0])
    assert sweep.point((2, 0)) == (Problem(objective=objective), Solver())


def test_convergence_is_the_chapters_table():
    points = [load_sweep("convergence").point((index,)) for index in range(3)]
    assert points == [(Problem(), Solver(method="fourier2d", grid=n)) for n in (512, 1024, 2048)]


@pytest.mark.parametrize(
    ("name", "block", "key"), [("tontine", "scenario", "tontine"), ("assets", "market", "assets")]
)
def test_a_comparison_differs_only_in_what_it_is_named_for(name, block, key):
    both = (load_sweep(name).point((at, 3))[0].model_dump() for at in (0, 1))
    without, having = sorted(both, key=lambda problem: bool(problem[block][key]))
    assert having[block].pop(key)
    assert not without[block].pop(key)
    having["market"]["correlations"] = {}
    assert having == without


def test_an_edited_copy_is_not_passed_over_for_the_shipped_sweep():
    Path("plan.yaml").write_bytes(shipped_sweeps()["plan"].read_bytes())
    assert load_sweep("plan") == load_sweep("plan.yaml")
    Path("plan.yaml").write_text("scenario: {horizon: 5}")
    with pytest.raises(InputError, match=r"Write plan\.yaml to run yours"):
        load_sweep("plan")


@pytest.mark.parametrize(("name", "guess"), [("fronteir", "frontier"), ("mine", "mine.yaml")])
def test_a_name_that_is_no_file_gets_a_guess(name, guess):
    Path("mine.yaml").touch()
    with pytest.raises(InputError, match=f"no such file. Did you mean {guess}"):
        load_sweep(name)


def test_the_template_shows_the_defaults():
    problem, solver = load_sweep(TEMPLATE).point((0,))
    assert (problem, solver) == (Problem(objective=Objective(kappa=0.1)), Solver())


def test_the_templates_commented_settings_work(load):
    # Those left out stand instead of kappa, preset and grid.
    commented = r"(?m)^( *)# (?!target_|fit|resample|tolerance)( *- | *[a-z_]+:)"
    text = re.sub(commented, r"\1\2", TEMPLATE.read_text())
    sweep = load(text)
    problem, _ = sweep.point((0, 0, 0))
    assert (sweep.name, problem.market.names) == ("my-plan", ("stock", "bond", "gold"))
    assert problem.market.replace(assets={}, correlations={}) == Problem().market
    assert len(problem.scenario.all_cash_flows) == 4
    assert sweep.evaluate == blocks.Evaluate(monte_carlo={}, bootstrap={}, rolling={})


def test_the_page_has_every_key():
    keys = {place[-1] for kind in (blocks.SweepFile, axes.Range) for place in places_in(kind)}
    keys -= {"span", "checksum", "function", "laws", "drawn"}  # Only a store's record has them.
    assert {key for key in keys if f"`{key}`" not in PAGE.read_text()} == set()


def test_the_page_gives_each_numbers_own_limits():
    rows = defaultdict(str)
    for key, limits in re.findall(r"(?m)^\| `(\w+)` \|[^|]*\|([^|]*)\|", PAGE.read_text()):
        rows[key] += limits
    named = {
        "scenario": {"lives": [{}], "cash_flows": [{"name": "a"}]},
        "market": {"assets": {"b": {}}},
    }
    for name, sweepable in Names([named]).settings.items():
        if sweepable.choices or name.endswith("_correlation"):
            continue
        stated = re.findall(r"-?\d[\d.e-]*", rows[sweepable.key].replace("−", "-"))
        rules = sweepable.field.metadata
        limits = {getattr(rule, name, None) for rule in rules for name in ("ge", "gt", "le", "lt")}
        assert limits - {None} <= set(map(float, stated)), sweepable.key
    for limit in (axes.MAX_POINTS, axes.MAX_AXIS_POINTS, parsing.MAX_COPIED_VALUES):
        assert f" {limit:,} " in PAGE.read_text()


@pytest.mark.parametrize("name", ["sweep-file.md", "studies.md", "states.md", "uncertainty.md"])
def test_the_pages_examples_load(load, name):
    text = PAGE.with_name(name).read_text("utf-8")
    for file in ("returns.csv", "CPIAUCNS.csv"):
        Path(file).touch()
    Path("members.csv").write_text("".join(re.findall(r"```text\n(member.*?)```", text, re.DOTALL)))
    assert len([load(example) for example in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)]) > 2


def test_the_worked_example_quotes_the_shipped_household():
    page = PAGE.with_name("plan.md").read_text("utf-8")
    shipped = shipped_sweeps()["household"].read_text()
    lines = re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1].splitlines()
    assert [line for line in lines if line.partition("#")[0].rstrip() not in shipped] == []
