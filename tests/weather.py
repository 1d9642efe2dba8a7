"""Synthetic weather with a memory, and a small case on it."""

import numpy as np
import pandas as pd

FIRST_YEAR = 2001
CASE = """
horizon = { weeks = 56, block_hours = [168] }
inflow = { outcomes = 3, series.river.file = "inflow.csv" }
energy_market = { nodes = 3, history.file = "prices.csv" }
reservoirs.Lake = { capacity_mm3 = 60, start_volume_mm3 = 35, inflow_mm3_per_year = 100 }
stations.Plant = { from = "Lake", max_discharge_m3s = 7, energy_kwh_per_m3 = 1 }
"""


def slow_noise(rng, count, kept):
    """Of variance one."""
    values = rng.normal(size=count)
    for k in range(1, count):
        values[k] = kept * values[k - 1] + np.sqrt(1 - kept**2) * values[k]
    return values


def rainy(years, seed=0):
    """By week: showers on top of wet and dry spells that last for months."""
    rng = np.random.default_rng(seed)
    return np.exp(0.25 * slow_noise(rng, 52 * years, 0.97)) * rng.gamma(4, 1 / 4, 52 * years)


def snowy(years, seed=0):
    """By week: nearly the same snow every year, which melts early or late."""
    rng, week = np.random.default_rng(seed), np.arange(52)
    melt = np.exp(-0.5 * ((week - rng.normal(22, 3, (years, 1))) / 4) ** 2)
    flood = 40 * rng.normal(1, 0.16, (years, 1)) * melt / melt.sum(axis=1, keepdims=True)
    return (0.3 + flood).ravel() * np.exp(0.12 * slow_noise(rng, 52 * years, 0.6))


def by_week(values):
    """From week 1 of the first year. Week 53 repeats week 52."""
    mondays = pd.date_range(f"{FIRST_YEAR}-01-01", periods=2 * len(values), freq="7D", name="date")
    iso = mondays.isocalendar()
    place = (52 * (iso.year - FIRST_YEAR) + np.minimum(iso.week, 52) - 1).to_numpy(int)
    own = place < len(values)
    return pd.DataFrame(values[place[own]], mondays[own]).add_prefix("value")


def write_weather(folder, inflow, prices):
    by_week(inflow).to_csv(folder / "inflow.csv")
    by_week(prices).to_csv(folder / "prices.csv")
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


def prices_after(inflow):
    """They fall after wet weeks."""
    surplus = pd.Series(inflow - inflow.mean()).ewm(alpha=0.04).mean().to_numpy()
    return 40 - 30 * surplus.clip(-1, 1) + slow_noise(np.random.default_rng(1), len(inflow), 0.5)


def weather(years=12):
    return rainy(years), prices_after(rainy(years))


def as_scenarios(folder, prices):
    """Changes to the case that give each year's prices as a scenario, named by its year."""
    years = prices.reshape(-1, 52).T
    table = pd.DataFrame(years, range(1, 53), FIRST_YEAR + np.arange(years.shape[1]))
    table.rename_axis("week").to_csv(folder / "scenarios.csv")
    return {"history": None, "scenarios": {"file": "scenarios.csv"}}
