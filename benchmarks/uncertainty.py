"""Time a sample of markets beside a frontier, and tables of the objective beside the built-in ones.

OMP_NUM_THREADS=1 python benchmarks/uncertainty.py [--points N]
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

from states import ratio

from decumulate.pipeline import run_sweep
from decumulate.solver import Problem, solve

MARKET = {
    "stock_mu": {"mean": 0.088, "sd": 0.02},
    "stock_sigma": {"mean": 0.147, "sd": 0.01},
    "stock_jump_rate": {"from": 0.2, "to": 0.45},
    "bond_mu": {"mean": 0.0034, "sd": 0.004},
    "bond_sigma": {"from": 0.012, "to": 0.016},
    "rho": {"from": 0, "to": 0.2},
}
PAIRS = {
    "ES as a payoff": ({}, {"risk": {"payoff": {-1: -20, 0: 0, 1: 0}}}),
    "Power utility as a function": (
        {"risk_aversion": 3},
        {"utility": lambda c: 45 * (1.5 - (c / 45) ** -2 / 2)},
    ),
    "A bequest": ({"risk_aversion": 3}, {"risk_aversion": 3, "bequest": {"years": 5, "above": 40}}),
}


def seconds(axes: dict[str, object]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        run_sweep({"sweep": axes}, Path(folder, "store.zarr"), progress=False)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1000)
    points = parser.parse_args().points
    for name, pair in PAIRS.items():
        built_in, own = (partial(solve, Problem(objective=each)) for each in pair)
        print(f"{name}: {ratio(built_in, own, 7)[1]:.2f} times the time")
    kappas = seconds({"kappa": {"from": 0.3, "to": 3, "points": points, "scale": "log"}})
    draws = seconds({"sample": {"points": points, **MARKET}})
    print(
        f"{points} κ: {kappas:.0f} s. As many draws: {draws:.0f} s, or {draws / kappas:.2f} times"
    )


if __name__ == "__main__":
    main()
