# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Your own utility, and which inputs matter
#
# This retiree is used to spending 45 a year, and feels a loss from there twice as much as a gain.
# Any function that never falls [can be the utility](../objective.md#an-objective-of-your-own).

# %%
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from decumulate.pipeline import run_sweep
from decumulate.solver import Problem, solve


def utility(spending: float) -> float:
    return spending + min(spending - 45, 0)


plan = {"scenario": {"initial_wealth": 650, "horizon": 15}, "objective": {"utility": utility}}
solution = solve(Problem(**plan))
wealths = np.linspace(100, 900, 200)
plt.plot(wealths, [solution.decide(5, wealth).spending for wealth in wealths])
plt.gca().set(xlabel="Wealth in year 5", ylabel="Spending")
plt.show()

# %% [markdown]
# Spending rests at 45 over a range of wealth. But the market's numbers are only estimates.
#
# ## A sample on Dask
#
# With three settings, each point of [the sample](../uncertainty.md) takes five solves. The run
# starts workers on this machine; `cluster=` takes your own. Raise `points` for smaller errors, and
# only the new ones are solved.

# %%
sample = {
    "points": 32,
    "indices": True,
    "stock_mu": {"mean": 0.088, "sd": 0.02},
    "stock_sigma": {"from": 0.12, "to": 0.18},
    "bond_mu": {"mean": 0.0034, "sd": 0.005},
}
sweep = plan | {"solver": {"grid": 512}, "sweep": {"sample": sample}, "keep": []}
run_sweep(sweep, "results/uncertain.zarr", progress=False).done

# %%
tree = xr.open_datatree("results/uncertain.zarr", engine="zarr")
tree.dataset.plot.scatter(x="stock_mu", y="value", hue="bond_mu")
plt.show()

# %% [markdown]
# ## Sobol's indices
#
# The total order is the share of a result's variance in which a setting has a part.

# %%
indices = tree["sensitivity"].dataset.sel(result=["value", "ew", "es"])
errors = indices.total_order_error.to_pandas()
indices.total_order.to_pandas().plot.barh(xerr=errors, xlabel="Total order, ± a standard error")
plt.show()
