"""A synthetic winter week by the hour, for the short-term examples. None of it is measured."""

from collections.abc import Callable

import numpy as np

from sddp.examples.synthetic import csv_table


def week_prices() -> str:
    """Cheap nights, two peaks on weekdays, and a flat weekend."""
    times = np.arange("2023-12-31T23", "2024-01-07T23", dtype="datetime64[h]")
    day, hour = np.divmod(np.arange(len(times)), 24)
    peaks = np.exp(-0.5 * ((hour - 9) / 2.6) ** 2) + 0.9 * np.exp(-0.5 * ((hour - 17.5) / 2.4) ** 2)
    level = np.array([30, 31, 33, 32, 29, 28, 27])[day] + np.where(day < 5, 32, 15) * peaks
    price = level + np.random.RandomState(6).standard_normal(len(times))
    return csv_table("time_utc,eur_per_mwh", times, ":00Z", price)


SERIES: dict[str, Callable[[], str]] = {"synthetic_week_prices.csv": week_prices}
