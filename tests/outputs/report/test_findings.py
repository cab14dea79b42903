"""What the page tells a plan's owner, and the reader of a large study."""

import calendar
import re

import pytest

from decumulate.outputs import advise, load_policy
from decumulate.outputs.figures.policy_data import PolicyData, sample_paths
from decumulate.outputs.report.study import effects
from decumulate.outputs.tables.labels import two_digits
from decumulate.outputs.tables.source import open_source
from decumulate.solver import MonteCarlo, Rolling, evaluate


def dollars(amount):
    """To three digits, and to no less than $100."""
    amount = round(float(f"{float(amount):.3g}"), -2)
    return f"{'-' * (amount < 0)}${abs(amount):,.0f}"


def test_the_owner_reads_ages_dollars_and_plain_words_first(store, sketch, words, read_tree):
    tree, text = read_tree(store("owner")), words(sketch(store("owner")))
    now = advise(store("owner"), 0, 200_000)
    lead = (
        f"This year, spend {dollars(now.spending)} after tax, and hold {now.stock_fraction:.0%} in"
    )
    assert text.index(lead) < text.index(f"85 and 83, this plan spends {dollars(tree.ew)} a year")
    assert text.index("average spending a year, after tax") < text.index("EW")
    assert dollars(tree.certainty_equivalent) in text and "no financial advice" in text
    cuts = tree["evaluation/monte_carlo"].cut_probability.sel(test_market="own")
    assert f"falls by more than 20% in a year {cuts:.0%}" in text
    assert "total volatility 21.2% 2.1%" in text


def test_next_years_table_is_the_policy_commands_answer(store, sketch, words):
    text = words(sketch(store("owner"))).partition("Next year: year 1 (ages 86 and 84)")[2]
    for wealth in (100_000, 160_000):
        own = advise(store("owner"), 1, wealth)
        assert own.tax == pytest.approx((own.withdrawal - 20_000) / 4)
        amounts = (wealth, own.withdrawal, own.tax, own.spending)
        assert (
            f"{' '.join(f'${round(x, -2):,.0f}' for x in amounts)} {100 * own.stock_fraction:.0f} "
            in text
        )


def test_the_years_have_spending_after_tax_and_wealth_before_income(
    store, sketch, words, read_tree
):
    fans = read_tree(store("owner"))["distribution"].dataset.sel(time=2, percentile=[5, 50, 95])
    text, taken = words(sketch(store("owner"))), fans.withdrawal_percentile
    for amounts in (taken - (taken - 20_000) / 4, fans.wealth_percentile - 12_000):
        assert f"2 87/85 {' '.join(map(dollars, amounts.values))}" in text
    assert "0 85/83" + 3 * f" {dollars(advise(store('owner'), 0, 200_000).spending)}" in text


def test_the_wrong_model_stands_among_the_findings(store, sketch, words, read_tree, hostile):
    tests = read_tree(store("owner"))["evaluation/monte_carlo"].dataset
    solved = read_tree(store("owner"))
    wrong, own = tests.sel(test_market=hostile), tests.sel(test_market="own")
    findings = words(sketch(store("owner"))).partition("no financial advice")[0]
    assert (
        f"”: average spending {dollars(wrong.ew)}, worst outcomes {dollars(wrong.es)}" in findings
    )
    assert f"of outcomes: {dollars(wrong.es)}, against {dollars(solved.es)} as planned" in findings
    assert f"“own”, this plan gives: average spending {dollars(own.ew)}" in findings


def test_a_pension_is_not_counted_as_the_portfolios(store, sketch, words, read_tree):
    rest = read_tree(store("pension")).ew.item() - 20 * 2 / 4
    text = words(sketch(store("pension")))
    assert "income bring 10.0 a year" in text
    assert f"the rest, {rest:.1f} a year: {rest / 200:.1%} of initial wealth" in text


def test_the_start_with_the_least_spending_is_named(store, sketch, words, read_tree):
    spent = read_tree(store("pension"))["evaluation/rolling"].mean_withdrawal
    year, month = divmod(round(12 * spent.idxmin().item()), 12)
    start = f"{calendar.month_name[month + 1]} {year}"
    assert f"least spending, {start}, spends {spent.min():.1f} a" in words(sketch(store("pension")))


def test_a_single_start_with_the_least_final_wealth_is_named(store, sketch, words, read_tree):
    tree = read_tree(store("pension"))
    tree["evaluation/rolling"].final_wealth.loc[1966.5] = -900
    assert "least final wealth, July 1966, ends with -900." in words(sketch(tree))


def test_years_of_saving_do_not_dilute_mean_spending(store, sketch, words, read_tree, command):
    mean = read_tree(store("dollars")).ew.sel(kappa=2).item() * 9 / 5  # 5 of 9 dates spend.
    text = words(sketch(store("dollars"), at={"kappa": 2}))
    assert f"spends {dollars(mean)[1:]} a year on average over 2.5 years of spending" in text
    assert "of initial wealth" not in text
    shown = command("show", store("dollars")).out
    assert shown.splitlines()[3].split()[1] == f"{mean:,.0f}" and "years of spending" in shown


@pytest.mark.parametrize("shape", ["pension", "owner"])  # With stored paths, and without.
def test_whole_paths_follow_the_advice_through_1929_and_1966(store, shape):
    paths = sample_paths(PolicyData(open_source(store(shape)), {}))
    assert [path.name for path in paths[3:]] == ["Begun in 1929", "Begun in 1966"]
    for path in paths:
        advice = advise(store(shape), 2, path.series["wealth"][2])
        assert path.series["spending"][2] == pytest.approx(advice.spending, rel=1e-3)
    if shape == "pension":
        spent = evaluate(*load_policy(store(shape)), Rolling()).mean_withdrawal
        found = [path.series["spending"].mean() for path in paths[3:]]
        assert found == pytest.approx(spent.sel(start=[1929, 1966]).values)


def test_a_study_leads_with_what_varies_most(store, sketch, words, read_tree):
    ew, text = read_tree(store("members")).ew.values, words(sketch(store("members")))
    lead = f"Across 12 plans, average spending runs from {ew.min():.1f} to {ew.max():.1f} a year."
    assert f"{lead} It varies most with initial_wealth." in text
    assert text.index(lead) < text.index("Starting with")
    (wealth,) = effects(open_source(store("members")), "ew")  # The cap's 1% is lost in the scatter.
    assert wealth.size == pytest.approx(ew[-2] - ew[1], abs=wealth.error)


def test_what_is_said_of_the_greatest_spending_holds_of_retirements(store, sketch, words):
    paths = evaluate(
        *load_policy(store("single")), MonteCarlo(paths=1000, seed=5), sample_paths=1000
    )
    share = (paths.sample_withdrawal.max("time") > 59.7).mean()
    said = re.search(r"In (\d+)% of retirements, spending reaches", words(sketch(store("single"))))
    assert int(said[1]) == pytest.approx(100 * share, abs=4)


def test_a_comparison_has_every_case_and_says_what_decides(store, sketch, words, read_tree):
    tree, text = read_tree(store("claims")), words(sketch(store("claims")))
    for case in tree.case.values:
        own = tree.dataset.sel(case=case)
        assert f"{case} {own.ew:.1f} {own.certainty_equivalent:.1f} " in text
    assert "Steady spending should decide" in text
    assert (
        f"By that, {tree.case.values[tree.certainty_equivalent.values.argmax()]} is ahead" in text
    )
    assert "Score should decide" in words(sketch(store("markets")))


def test_a_chosen_case_gets_the_owners_page(store, sketch, words):
    index = sketch(store("members"), at={"case": "../a, b=c"})
    assert "Starting with 140," in words(index) and "Across" not in words(index)
    assert not any("b=c" in path.name for path in index.parent.parent.rglob("*"))


def test_a_plan_with_no_test_still_shows_its_chance_of_a_cut(store, sketch, words):
    chance = evaluate(*load_policy(store("single")), MonteCarlo(paths=10_000)).cut_probability
    assert chance > 0.01
    assert f"in a year, in 10,000 simulated retirements {chance:.0%}" in words(
        sketch(store("single"))
    )


def test_errors_stand_beside_their_numbers_and_a_grid_study_has_them_apart(
    store, sketch, words, read_tree, command
):
    at = {"p_max": 1.3, "kappa": 1, "grid": 128}
    own, text = read_tree(store("full")).dataset.sel(at), words(sketch(store("full"), at=at))
    assert f" {own.ew:.2f} ± {own.ew_error:.2f} {own.es:.1f} ± {own.es_error:.1f} " in text
    assert f"and ES by {two_digits(own.es_error.item())}." in text
    assert f" {own.grid_error:.2g} {own.portfolio_error:.2g} {own.ew:.3f} " in text
    rows = command("show", store("full")).out.partition("Convergence")[2].splitlines()
    numbers = f"1.3 1 128 {own.value:.2f} {own.grid_error:.3f} {own.portfolio_error:.3f} "
    assert any(" ".join(row.split()).startswith(numbers) for row in rows)
