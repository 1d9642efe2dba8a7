"""A table of Bernstein coefficients, sampled at every minute."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import BPoly

from sddp.shortterm.checker.common import Column


@dataclass(frozen=True)
class Sampled:
    """By interval and minute. Both ends of each interval are among the minutes."""

    value: Column
    slope: Column
    """Per hour."""
    area: Column
    """The integral from the interval's start, in hours."""

    def __add__(self, other: "Sampled") -> "Sampled":
        return Sampled(self.value + other.value, self.slope + other.slope, self.area + other.area)

    def __mul__(self, factor: float) -> "Sampled":
        return Sampled(factor * self.value, factor * self.slope, factor * self.area)


def sample(table: pd.DataFrame, minutes: int) -> dict[tuple[str, str], Sampled]:
    found, hours = {}, np.arange(minutes + 1) / 60
    for quantity, rows in table.sort_values("time_utc", kind="stable").groupby("quantity"):
        coefficients = rows[[f"c{k}" for k in range(rows["degree"].max() + 1)]].to_numpy(float)
        curve = BPoly(coefficients.T[:, None], [0, hours[-1]])
        sampled = [each(hours).T for each in (curve, curve.derivative(), curve.antiderivative())]
        for name, at in rows.groupby("name").indices.items():
            found[quantity, name] = Sampled(*(each[at] for each in sampled))
    return found


def branched(planned: Sampled, later: Sampled) -> Sampled:
    """The schedule up to the branching point, and a scenario from there."""
    pairs = zip(vars(planned).values(), vars(later).values(), strict=True)
    return Sampled(*(np.vstack([first[: len(first) - len(rest)], rest]) for first, rest in pairs))
