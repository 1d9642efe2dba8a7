"""Seeded synthetic series, shaped like those of south-west Norway. None of it is measured.

They use numpy's RandomState, whose stream is the same in every release.
"""

from collections.abc import Callable

import numpy as np

from solvers.jit import Floats

_NOTE = "# Synthetic data from sddp.examples.synthetic. Nothing in this file is measured.\n"
_DAYS = np.arange("1984-01-02", "2024-01-01", dtype="datetime64[D]")


def persistent(seed: int, count: int, memory: float) -> Floats:
    """A standard normal AR(1) series."""
    noise = np.random.RandomState(seed).standard_normal(count)
    for k in range(1, count):
        noise[k] = memory * noise[k - 1] + (1 - memory**2) ** 0.5 * noise[k]
    return noise


def _bump(day: Floats, centre: float, width: float) -> Floats:
    return np.exp(-0.5 * (((day - centre + 182.5) % 365 - 182.5) / width) ** 2)


def _day_of_year(times: np.ndarray) -> Floats:
    return (times - times.astype("datetime64[Y]")) / np.timedelta64(1, "D")


def csv_table(
    header: str, times: np.ndarray, suffix: str, *columns: Floats, digits: int = 2
) -> str:
    row = "{}" + suffix + f",{{:.{digits}f}}" * len(columns) + "\n"
    return _NOTE + header + "\n" + "".join(map(row.format, times.astype(str), *columns))


def _weather() -> Floats:
    """How wet each day is from 1984 to 2023, as a standard normal."""
    return 0.85 * persistent(1, len(_DAYS), 0.85) + 0.53 * persistent(2, len(_DAYS), 0.985)


def inflow() -> str:
    """Forty years by the day: a dry winter, snowmelt in May and June, and autumn rain."""
    day = _day_of_year(_DAYS)
    usual = 9 + 62 * _bump(day, 152, 24) + 30 * _bump(day, 290, 45)
    spread = 0.95 - 0.45 * _bump(day, 152, 30)
    return csv_table(
        "date,flow_m3s", _DAYS, "", usual * np.exp(spread * _weather() - spread**2 / 2)
    )


def wind() -> str:
    """The same days, in percent of capacity: windy in winter, and when it rains."""
    gusts = 0.45 * _weather() + 0.89 * persistent(6, len(_DAYS), 0.6)
    usual = 0.55 * np.cos(2 * np.pi * (_day_of_year(_DAYS) - 10) / 365) - 0.8
    return csv_table("date,percent", _DAYS, "", 100 / (1 + np.exp(-usual - 1.1 * gusts)))


def _hours(first: int, last: int) -> tuple[np.ndarray, Floats, Floats, np.ndarray]:
    """UTC hours, with the day of the year, the local hour and whether it is a weekend."""
    times = np.arange(f"{first - 1}-12-31T23", f"{last}-12-31T23", dtype="datetime64[h]")
    local = times + 1
    weekend = ~np.is_busday(local.astype("datetime64[D]"))
    return times.astype("datetime64[m]"), _day_of_year(local), local.astype(int) % 24.0, weekend


def _drift(seed: int, hours: int, memory: float, wetness: float) -> Floats:
    """By the hour, up to the end of 2023. `wetness` is its correlation with the slow weather."""
    days = hours // 24 + 1
    own, wet = persistent(seed, days, memory), persistent(2, len(_DAYS), 0.985)[-days:]
    return np.repeat((1 - wetness**2) ** 0.5 * own + wetness * wet, 24)[:hours]


def prices(wetness: float = 0.0) -> str:
    """Twelve years by the hour: dear winters and weekday peaks, on a drifting level."""
    times, day, hour, weekend = _hours(2012, 2023)
    drift = _drift(3, len(times), 0.992, wetness)
    level = (41 + 8 * np.cos(2 * np.pi * (day - 20) / 365)) * np.exp(0.27 * drift)
    peaks = np.exp(-0.5 * ((hour - 9) / 2.5) ** 2) + 0.85 * np.exp(-0.5 * ((hour - 18) / 2.5) ** 2)
    shape = 0.88 + np.where(weekend, 0.1 * peaks - 0.03, 0.3 * peaks + 0.02)
    noise = np.random.RandomState(4).standard_normal(len(times))
    return csv_table("time_utc,eur_per_mwh", times, "Z", level * (shape + 0.02 * noise))


def reserve_prices(first_year: int = 2022, wetness: float = 0.0) -> str:
    """By the hour until 2023: dear on summer nights and weekends, when few units spin."""
    times, day, hour, weekend = _hours(first_year, 2023)
    level = 7 + 20 * _bump(day, 175, 38) + 5 * _bump(day, 295, 20)
    shape = np.where(hour < 7, 1.5, 0.75) * np.where(weekend, 1.2, 0.92)
    drift = _drift(5, len(times), 0.9, wetness)
    return csv_table("time_utc,eur_per_mw_hour", times, "Z", level * shape * np.exp(0.2 * drift))


def demand() -> str:
    """Two years by the hour, with a mean of 777 MW and a peak near 1200: heating in winter."""
    times, day, hour, weekend = _hours(2022, 2023)
    daytime = np.exp(-0.5 * ((hour - 13) / 5.5) ** 4) * np.where(weekend, 0.6, 1.0)
    cold = np.cos(2 * np.pi * (day - 20) / 365) + 0.14 * _drift(7, len(times), 0.8, 0.0)
    load = (1 + 0.27 * cold) * (1 + 0.27 * daytime)
    return csv_table("time_utc,mw", times, "Z", 777 * load / load.mean())


SERIES: dict[str, Callable[[], str]] = {
    "synthetic_inflow.csv": inflow,
    "synthetic_prices.csv": prices,
    "synthetic_reserve_prices.csv": reserve_prices,
    "synthetic_joint_prices.csv": lambda: prices(wetness=-0.65),
    "synthetic_joint_reserve_prices.csv": lambda: reserve_prices(2018, wetness=0.6),
    "synthetic_wind.csv": wind,
    "synthetic_demand.csv": demand,
}
