"""The withdrawal step against brute force, for rewards and values that are anything but tame."""

import numpy as np
import pytest

from decumulate.solver.model.piecewise import ValueFunction
from decumulate.solver.scheme.stages import Values, Withdraw
from decumulate.solver.scheme.withdrawals import floors_of, rewards_by_date

TAXES = [0, 0.3, {0: 0, 15: 0.12, 50: 0.22}, {10: 0.1, 30: 0.1, 45: 0.6, 500: 0.7}]
TAXES += [{0: 0.1, 40: 0.5, 50: 0.25}, {0: 0.6, 20: 0.1, 35: 0.4, 70: 0}]


@pytest.mark.parametrize("seed", range(96))
def test_the_search_is_global(problem, seed):
    random = np.random.default_rng(seed)
    nodes = np.sort(random.uniform(-100, 300, 60))
    after = ValueFunction(
        nodes, nodes + random.normal(0, 3 + seed / 2, 60), *random.uniform(-0.2, 2, 2)
    )
    wealth = np.sort(random.uniform(-150, 400, 80))
    q_min, gamma = random.uniform(5, 40), [0, 0.5, 1, 3][seed // 6 % 4]
    limits = {"q_min": q_min, "q_max": q_min + random.uniform(0, 90) * (seed > 1)}
    if seed >= 48:  # The floor depends on wealth, and is above `most` for the richest.
        flows = [
            {"amount": 20, "year": 2, "tax": "income", "means_test": {"from": 50, "rate": 0.2}}
        ]
        flows += [{"amount": random.uniform(-20, 5), "year": 2, "tax": "paid"}]
        limits |= {"required_withdrawal": random.uniform(0, 0.4), "cash_flows": flows}
    plan = problem(
        epsilon=0.3, tax=TAXES[seed % 6], risk_aversion=gamma, discount_rate=0.1, **limits
    )
    budget = plan.budget()
    reward = plan.reward(budget)

    def worth(withdrawal, wealth):
        to_spend = budget.tax.spending(withdrawal) + budget.paid[2]
        spent = np.minimum(to_spend, budget.q_max[2])
        return reward.at(2, spent) / 1.21 + 0.3 * (to_spend - spent) + after.at(wealth - withdrawal)

    def search(steps):
        chain = plan._chain()
        floors = floors_of(chain.living, 2, wealth[None], np.zeros(1), 0.3)
        floors = floors if seed >= 48 else None
        stage = Withdraw(wealth[None], floors, rewards_by_date(chain)[2], steps, None)
        later = Values(nodes, after.at_nodes[None, None], np.array([after[2:]]))
        values, control = stage.backward(later)
        return values.at_nodes[0, 0], control.amounts[0, 0]

    values, withdrawals = search(steps=0)
    np.testing.assert_allclose(values, worth(withdrawals, wealth), atol=1e-9)
    np.testing.assert_allclose(budget.admissible(2, wealth, withdrawals), withdrawals)
    for w, value in zip(wealth, values, strict=True):
        tried = np.r_[w - nodes, budget.tax.starts, np.linspace(0, budget.most[2], 4001)]
        best = worth(budget.admissible(2, np.full(tried.size, w), tried), w).max()
        assert best - 1e-9 <= value < best + 1e-3
    stepped, _ = search(steps=5000)
    assert np.all(stepped <= values + 1e-9)
    assert np.median(values - stepped) < 0.05
