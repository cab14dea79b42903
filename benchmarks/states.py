"""Time one point with states, moving limits or two accounts, against the same plan without them.

    OMP_NUM_THREADS=1 python benchmarks/states.py [--repeats N] [NAME ...]

Each pair has a process of its own, in which both plans are solved once and then timed in turn. The
memory is that process's peak. The name `health` is the case beside HARK, and needs the extra
`benchmark`.
"""

import argparse
import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from decumulate.markets import Market
from decumulate.solver import MonteCarlo, Problem, evaluate, solve

PATHS = 200_000


def yearly(amount: float, **terms: Any) -> dict[str, Any]:
    return {"amount": amount, "first_year": 0, **terms}


def stock(mu: float, sigma: float) -> dict[str, Any]:
    return {"stock": {"mu": mu, "sigma": sigma}}


def ring(count: int) -> dict[str, Any]:
    """States with bills of their own, each of which leads to the next."""
    return {
        f"s{k}": {
            "to": {f"s{(k + 1) % count}": 0.2},
            "scenario": {"cash_flows": [yearly(-k / count)]},
        }
        for k in range(count)
    }


ONE = [{"age": 65, "table": "us-female"}]
TWO = [{"age": 67, "table": "us-male"}, *ONE]
MORTAL = {"objective": {"lifespan": "random", "risk_aversion": 3}}
CARE = {"q_min": 15, "q_max": 25, "cash_flows": [yearly(-70)]}
RENTER = {"scenario": {"cash_flows": [yearly(-10)]}}
TESTED = yearly(20, means_test={"from": 600, "rate": 0.03})
LATE_PENSION = {
    "initial_wealth": 2000,
    "q_min": 70,
    "q_max": 110,
    "tax": {0: 0, 30: 0.1, 54: 0.12, 127: 0.22, 237: 0.24},
    "estate_tax": 0.3,
    "cash_flows": [yearly(60, first_year=7, tax="income")],
}
SMOOTH = {"risk_aversion": 3, "kappa": 0.3, "epsilon": 0.1}
PAIRS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "nothing": ({}, {}),
    "means test": (
        {"scenario": {"cash_flows": [yearly(20)]}},
        {"scenario": {"cash_flows": [TESTED]}},
    ),
    "required withdrawal": (
        {"scenario": {"lives": ONE}},
        {"scenario": {"lives": ONE, "required_withdrawal": "us"}},
    ),
    "2 regimes": (
        {},
        {
            "states": {
                "calm": {"market": stock(0.11, 0.12), "to": {"crisis": 0.15}},
                "crisis": {"market": stock(0, 0.27), "to": {"calm": 0.5}},
            }
        },
    ),
    "2 states, with care": (
        {**MORTAL, "scenario": {"lives": ONE}},
        {"states": {"well": {"to": {"care": 0.02}}, "care": {"scenario": CARE, "mortality": 4}}},
    ),
    "2 states, with an option": (
        {},
        {
            "states": {
                "owner": {"reward": 15, "options": {"renter": {"cash": 300}}},
                "renter": RENTER,
            }
        },
    ),
    "a couple, as 3 states": (
        {**MORTAL, "scenario": {"lives": TWO}},
        {"scenario": {"lives": TWO, "survivor": {"spending": 0.7}}},
    ),
    "20 states": ({}, {"states": ring(20)}),
    "max_cut of 5%": ({}, {"scenario": {"max_cut": 0.05}}),
    "two accounts": (
        {"scenario": LATE_PENSION | {"initial_wealth": 2100}, "objective": SMOOTH},
        {"scenario": LATE_PENSION | {"tax_free": {"initial_wealth": 100}}},
    ),
    "max_cut of 0": ({}, {"scenario": {"max_cut": 0}}),
}


def seconds(run: Callable[[], object]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def ratio(
    first: Callable[[], object], second: Callable[[], object], repeats: int
) -> tuple[float, float]:
    """The second's least time, and that over the first's."""
    least = np.min([(seconds(first), seconds(second)) for _ in range(repeats)], axis=0)
    return least[1], least[1] / least[0]


def compare(name: str, repeats: int) -> str:
    without, changes = PAIRS[name]
    plans = Problem(**without), Problem(**without | changes)
    policies = [solve(plan).policy for plan in plans]
    own, times = ratio(partial(solve, plans[0]), partial(solve, plans[1]), repeats)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    first, second = (
        partial(evaluate, *pair, MonteCarlo(paths=PATHS))
        for pair in zip(plans, policies, strict=True)
    )
    _, simulating = ratio(first, second, 2)
    return f"| {name} | {own:.2f} | {times:.2f} | {peak / 1e6:.0f} MB | {simulating:.1f} |"


SURVIVAL, INCOME, LEAVING, RETURN, YEARS = (0.97, 0.85), (20.0, 8.0), (0.05, 0.15), 1.02, 29
CASH = np.array([120.0, 520.0, 1020.0])


def health_by_hark(nodes: int) -> np.ndarray:
    """The first date's spending, by state and `CASH`."""
    from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
    from HARK.distributions import DiscreteDistributionLabeled

    shocks = [
        DiscreteDistributionLabeled(
            np.ones(1), np.array([[1.0], [pay / INCOME[0]]]), var_names=["PermShk", "TranShk"]
        )
        for pay in INCOME
    ]
    moves = np.array([[1 - LEAVING[0], LEAVING[0]], [LEAVING[1], 1 - LEAVING[1]]])
    each_year = {
        "Rfree": np.full(2, RETURN),
        "LivPrb": np.array(SURVIVAL),
        "PermGroFac": np.ones(2),
    }
    agent = MarkovConsumerType(
        cycles=YEARS, CRRA=4.0, DiscFac=0.97, aXtraCount=nodes, aXtraMax=100.0
    )
    agent.assign_parameters(**{name: [own] for name, own in each_year.items()})
    agent.MrkvArray, agent.IncShkDstn = [moves], [shocks]
    agent.solve()
    return np.array([INCOME[0] * rule(CASH / INCOME[0]) for rule in agent.solution[0].cFunc])


def health_by_decumulate() -> np.ndarray:
    names = "well", "ill"
    states = {
        name: {
            "to": {other: leaving},
            "mortality": math.log(survival) / math.log(SURVIVAL[0]),
            "scenario": {"cash_flows": [yearly(pay), {"amount": pay, "year": YEARS}]},
        }
        for name, other, leaving, survival, pay in zip(
            names, names[::-1], LEAVING, SURVIVAL, INCOME, strict=True
        )
    }
    scenario = {"initial_wealth": 500, "horizon": YEARS, "final_withdrawal": True, "p_max": 0}
    objective = {"risk": "none", "epsilon": 0, "risk_aversion": 4, "reference_spending": 45}
    objective |= {"discount_rate": 1 / 0.97 - 1, "lifespan": "random"}
    # Each run has a market of its own, by a hair, so that it builds its kernels.
    bond = {"mu": math.log(RETURN) + 1e-15 * (time.perf_counter_ns() % 10**6), "sigma": 0}
    plan = Problem(
        scenario=scenario | {"q_min": 8, "q_max": 2000},
        objective=objective | {"survival": {t: SURVIVAL[0] ** t for t in range(YEARS + 1)}},
        market=Market(bond=bond),
        states=states,
    )
    decide = solve(plan).decide
    pairs = zip(names, INCOME, strict=True)
    return np.array(
        [[decide(0, w - pay, state=name).spending for w in CASH] for name, pay in pairs]
    )


def health(repeats: int) -> None:
    fine = health_by_hark(2000)
    ours = np.abs(health_by_decumulate() / fine - 1).max()
    for nodes in (12, 24, 48, 96, 192, 384):
        theirs = np.abs(health_by_hark(nodes) / fine - 1).max()
        own, times = ratio(partial(health_by_hark, nodes), health_by_decumulate, repeats)
        print(
            f"HARK with {nodes} nodes is within {theirs:.4%}, and decumulate within {ours:.4%}. "
            f"decumulate takes {own:.3f} s, and is {1 / times:.2f} times as fast."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PAIRS))
    parser.add_argument("--repeats", type=int, default=5, help="the fastest of them counts")
    given = parser.parse_args()
    print("| Plan | Seconds | Times without | Peak memory | Monte Carlo, times without |")
    print("|" + " --- |" * 5)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in given.names:
            if name in PAIRS:
                print(pool.apply(compare, (name, given.repeats)), flush=True)
    if "health" in given.names:
        health(given.repeats)


if __name__ == "__main__":
    main()
