"""Seeded synthetic series of the example `commitment`: a winter week and its look-ahead."""

import numpy as np

from sddp.examples.synthetic import csv_table, persistent


def system() -> str:
    """By the quarter of an hour, from midnight in Oslo on a Monday."""
    times = np.arange("2024-02-25T23:00", "2024-03-04T23:00", 15, dtype="datetime64[m]")
    count = len(times)
    day, hour = np.divmod(np.arange(count) / 4, 24)
    peaks = np.exp(-(((hour - 9) / 3.5) ** 2)) + np.exp(-(((hour - 18) / 3.2) ** 2))
    activity = np.where(day % 7 >= 5, 0.55, 1.0) * peaks
    wind = 420 / (1 + np.exp(0.4 - 1.5 * persistent(31, count, 0.995)))
    columns = {
        "fjord_demand_mw": 190 + 70 * activity + 4 * persistent(32, count, 0.9),
        "valley_demand_mw": 110 + 50 * activity + 3 * persistent(33, count, 0.9),
        "lowland_demand_mw": 620 + 400 * activity + 10 * persistent(34, count, 0.9),
        "lowland_wind_mw": wind,
        "abroad_eur_per_mwh": 30 + 42 * activity - wind / 30 + 3 * persistent(35, count, 0.97),
        "north_imbalance_mw": np.clip(14 * persistent(36, count, 0.85), -35, 35),
        "south_imbalance_mw": np.clip(24 * persistent(37, count, 0.9), -60, 60),
    }
    return csv_table(",".join(["time_utc", *columns]), times, ":00Z", *columns.values(), digits=1)


SERIES = {"synthetic_system.csv": system}
