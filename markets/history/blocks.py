"""How long the blocks of a stationary bootstrap should be."""

import numpy as np

from .record import History

MIN_MONTHS = 24


def optimal_block_months(history: History) -> dict[str, float]:
    """The best expected block length of `stock` and of `bond`, in months.

    This is Politis and White's estimate with Patton's correction, as arch computes it. It is NaN
    for a constant series or one under two years long, and never under one month.
    """
    from arch.bootstrap import optimal_block_length

    def length(returns: np.ndarray) -> float:
        if returns.size < MIN_MONTHS or np.ptp(returns) == 0:
            return np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.maximum(optimal_block_length(returns)["stationary"].iloc[0], 1))

    return {"stock": length(history.stock), "bond": length(history.bond)}
