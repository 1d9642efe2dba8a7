"""Seeded synthetic wind for the continuous-time example. None of it is measured."""

from collections.abc import Callable

import numpy as np

from sddp.examples.synthetic import csv_table, persistent
from solvers.jit import Floats

CAPACITY_MW = 172
_QUARTERS = np.arange("2023-10-01", "2024-02-01", 15, dtype="datetime64[m]")


def _power(strength: Floats) -> Floats:
    return CAPACITY_MW / (1 + np.exp(-0.3 - 1.6 * strength))


def _weather() -> Floats:
    """Fronts that last a day or two, smoothed over three hours."""
    return np.convolve(persistent(11, len(_QUARTERS), 0.99), np.ones(12) / 12, "same")


def forecast() -> str:
    """Four months by the hour."""
    return csv_table("time_utc,mw", _QUARTERS[::4], "Z", _power(_weather()).reshape(-1, 4).mean(1))


def output() -> str:
    """The same by the quarter of an hour, with errors that last some hours."""
    error = 0.28 * persistent(12, len(_QUARTERS), 0.97)
    return csv_table("time_utc,mw", _QUARTERS, "Z", _power(_weather() + error))


SERIES: dict[str, Callable[[], str]] = {
    "synthetic_wind_forecast.csv": forecast,
    "synthetic_wind_output.csv": output,
}
