"""What each strategy earned, and how sure a difference between two of them is."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sddp.engine.evaluation.gap import half_width
from sddp.mediumterm.backtest.operation import FORESIGHT, POLICY
from solvers.jit import Floats

_SUMMED = ["profit", "water_left", "penalty_cost", "generation_mwh", "spill_mm3"]


def by_year(weeks: pd.DataFrame) -> pd.DataFrame:
    groups = weeks.groupby(["year", "price_year", "strategy"], sort=False, dropna=False)
    years = groups[_SUMMED].sum().assign(stored_gwh=groups["stored_gwh"].last())
    years.insert(0, "total", years["profit"] + years["water_left"])
    return years.reset_index()


def shared_half_width(values: Floats, shared: Floats) -> float:
    """Of the mean's 95 % interval. Years with the same prices, which `shared` labels, are not
    independent, so it is at least as wide as their groups make it. NaN for one year or group."""
    group = np.unique(shared, return_inverse=True)[1]
    sums = np.bincount(group, values - values.mean())
    if (count := len(sums)) < 2:
        return np.nan
    error = np.sqrt(count / (count - 1) * (sums**2).sum()) / len(values)
    return max(half_width(values), float(stdtrit(count - 1, 0.975) * error))


def by_strategy(years: pd.DataFrame) -> pd.DataFrame:
    """Means over the years. Gains are over the policy in the same year."""
    groups = dict(list(years.groupby("strategy", sort=False)))
    policy, best, rows = groups[POLICY], groups[FORESIGHT]["total"].to_numpy(), []
    shared = policy["price_year"].astype(float).fillna(policy["year"]).to_numpy()
    own, size = policy["total"].to_numpy(), abs(policy["total"].mean()) or np.nan
    for name, found in groups.items():
        total = found["total"].to_numpy()
        gain, width = (total - own).mean(), shared_half_width(total - own, shared)
        rows.append(
            {
                "strategy": name,
                "total": total.mean(),
                "total_half_width": shared_half_width(total, shared),
                "gain": gain,
                "gain_half_width": width,
                "gain_percent": 100 * gain / size,
                "gain_half_width_percent": 100 * width / size,
                "years_ahead": int((total - own > 1e-9 * np.abs(own)).sum()),
                "worst_loss_to_foresight": max((best - total).max(), 0.0),
                **found[_SUMMED].mean(),
            }
        )
    return pd.DataFrame(rows)


def verdicts(strategies: pd.DataFrame) -> list[str]:
    """A sentence on each rival, which says no more than its interval does."""
    found = []
    for row in strategies[~strategies["strategy"].isin([POLICY, FORESIGHT])].itertuples():
        gain, width = row.gain_percent, row.gain_half_width_percent
        if abs(gain) > width:
            way = "more" if gain > 0 else "less"
            text = f"earned {abs(gain):.2f} ± {width:.2f} % {way} than the policy"
        elif np.isfinite(width):
            text = f"cannot be told from the policy: {gain:+.2f} ± {width:.2f} %"
        else:
            text = f"gained {gain:+.2f} % on the policy, but the years are too few for an interval"
        found.append(f"The {row.strategy} {text}.")
    return found
