"""A hint that is followed never gives another meaning."""

import pytest

FLOW = "scenario: {{cash_flows: {{amount: 1, first_year: 0, {}}}}}".format


@pytest.mark.parametrize(
    ("text", "said", "unsaid"),
    [
        ("scenario: {q_min: 5%}", "Give the amount itself", "0.05"),
        ("scenario: {q_max: {0: 5%}}", "Give the amount itself", "0.05"),
        ("sweep: {q_min: [5%]}", "Give the amount itself", "0.05"),
        ("scenario: {annuity: {premium: 25%, payout: 0.05}}", "the amount itself", "0.25"),
        ("sweep: {p_max: [60%]}", "as a fraction: 0.6", "amount"),
        ("scenario: {tax: {0: 20%}}", "as a fraction: 0.2", "amount itself"),
        ("scenario: {initial_wealth: 550k}", "as 550000", "no unit"),
        ("scenario: {q_min: 2 a month}", "for a whole year", "digits"),
        (FLOW("taxable: false"), "deferred, income or paid", "table"),
        (FLOW("tax: 0.2"), "deferred, income, paid", "Move"),
        (FLOW("last_age: 90"), "Give scenario.lives", "Did you mean"),
        (FLOW("start_age: 70"), "first_age and last_age", "Did you mean"),
        (FLOW("years: 10"), "Choose one of", "Did you mean"),
        (FLOW("until: 20"), "Years count from 0", "Move"),
        (FLOW("rate: 0.02"), "Choose one of", "Move"),
        ("scenario: {inflation: 0.02}", "are real", "rules"),
        ("sweep: {inflation: [0.02]}", "are real", "rule"),
        ("scenario: {floor: 30}", "q_min", "rules"),
        ("objective: {spending: 40}", "q_min", "reference_spending"),
        ("scenario: {fee: 0.01}", "stock_fee", "tontine"),
        ("scenario: {start: 2030}", "Choose one of", "Move"),
        ("scenario: {stocks: 0.6}", "not a setting", "stock_fee?"),
        ("scenario: {w_min: 5}", "Choose one of", "Did you mean"),
        ("scenario: {lives: {age: 65, table: uk-male}}", "Name a file", "Did you mean"),
        ("scenario: {age: 65}", "Move it under scenario.lives", "subtract"),
        ("scenario: {annuity: {premium: 1}, payout: 0.05}", "under scenario.annuity", "Choose"),
        ("scenario: {inital_welth: 5}", "Did you mean initial_wealth?", "Choose"),
        ("scenario: {min_q: 5}", "Did you mean q_min?", "Choose"),
        ("scenario: {kapa: 5}", "Move it under objective. That means: weight of risk", "Choose"),
    ],
)
def test_hints(mistakes, text, said, unsaid):
    (line,) = (line for line in mistakes(text) if "has no price" not in line)
    assert said in line
    assert unsaid not in line
