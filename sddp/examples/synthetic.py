"""Seeded synthetic series, shaped like those of south-west Norway. None of it is measured.

They use numpy's RandomState, whose stream is the same in every release.
"""

from collections.abc import Callable

import numpy as np

from solvers.jit import Floats

_NOTE = "# Synthetic data from sddp.examples.synthetic. Nothing in this file is measured.\n"


def _persistent(seed: int, count: int, memory: float) -> Floats:
    """A standard normal AR(1) series."""
    noise = np.random.RandomState(seed).standard_normal(count)
    for k in range(1, count):
        noise[k] = memory * noise[k - 1] + (1 - memory**2) ** 0.5 * noise[k]
    return noise


def _bump(day: Floats, centre: float, width: float) -> Floats:
    return np.exp(-0.5 * (((day - centre + 182.5) % 365 - 182.5) / width) ** 2)


def _day_of_year(times: np.ndarray) -> Floats:
    return (times - times.astype("datetime64[Y]")) / np.timedelta64(1, "D")


def _table(header: str, times: np.ndarray, suffix: str, values: Floats) -> str:
    rows = (
        f"{time}{suffix},{value:.2f}\n"
        for time, value in zip(times.astype(str), values, strict=True)
    )
    return _NOTE + header + "\n" + "".join(rows)


def inflow() -> str:
    """Forty years by the day: a dry winter, snowmelt in May and June, and autumn rain."""
    days = np.arange("1984-01-02", "2024-01-01", dtype="datetime64[D]")
    day = _day_of_year(days)
    usual = 9 + 62 * _bump(day, 152, 24) + 30 * _bump(day, 290, 45)
    spread = 0.95 - 0.45 * _bump(day, 152, 30)
    weather = 0.85 * _persistent(1, len(days), 0.85) + 0.53 * _persistent(2, len(days), 0.985)
    return _table("date,flow_m3s", days, "", usual * np.exp(spread * weather - spread**2 / 2))


def _hours(first: int, last: int) -> tuple[np.ndarray, Floats, Floats, np.ndarray]:
    """UTC hours, with the day of the year, the local hour and whether it is a weekend."""
    times = np.arange(f"{first - 1}-12-31T23", f"{last}-12-31T23", dtype="datetime64[h]")
    local = times + 1
    weekend = ~np.is_busday(local.astype("datetime64[D]"))
    return times.astype("datetime64[m]"), _day_of_year(local), local.astype(int) % 24.0, weekend


def prices() -> str:
    """Twelve years by the hour: dear winters and weekday peaks, on a drifting level."""
    times, day, hour, weekend = _hours(2012, 2023)
    drift = np.repeat(_persistent(3, len(times) // 24 + 1, 0.992), 24)[: len(times)]
    level = (41 + 8 * np.cos(2 * np.pi * (day - 20) / 365)) * np.exp(0.27 * drift)
    peaks = np.exp(-0.5 * ((hour - 9) / 2.5) ** 2) + 0.85 * np.exp(-0.5 * ((hour - 18) / 2.5) ** 2)
    shape = 0.88 + np.where(weekend, 0.1 * peaks - 0.03, 0.3 * peaks + 0.02)
    noise = np.random.RandomState(4).standard_normal(len(times))
    return _table("time_utc,eur_per_mwh", times, "Z", level * (shape + 0.02 * noise))


def reserve_prices() -> str:
    """Two years by the hour: dear on summer nights and weekends, when few units spin."""
    times, day, hour, weekend = _hours(2022, 2023)
    level = 7 + 20 * _bump(day, 175, 38) + 5 * _bump(day, 295, 20)
    shape = np.where(hour < 7, 1.5, 0.75) * np.where(weekend, 1.2, 0.92)
    drift = np.repeat(_persistent(5, len(times) // 24 + 1, 0.9), 24)[: len(times)]
    return _table("time_utc,eur_per_mw_hour", times, "Z", level * shape * np.exp(0.2 * drift))


SERIES: dict[str, Callable[[], str]] = {
    "synthetic_inflow.csv": inflow,
    "synthetic_prices.csv": prices,
    "synthetic_reserve_prices.csv": reserve_prices,
}
