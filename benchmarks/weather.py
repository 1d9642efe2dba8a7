"""How the inflow and price models keep the sums and lags of measured series, without and with
their memory. Nothing here depends on the clock."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sddp
from benchmarks.common import GAUGE, data_folder, scratch, show
from sddp.front import core
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.memory_check import LAGS, SPANS, of_history, of_scenarios, yearly_deviations
from sddp.mediumterm.process_check import check_process
from sddp.mediumterm.weeks import sample_series
from sddp.mediumterm.wet_years import forecast_link, paired_link
from sddp.system.schema import WEEKS
from stochastic.seasonal import Seasonal

_PATHS = 10_000
_CASE = """
horizon = { weeks = 156, block_hours = [168] }
reservoirs.Lake = { capacity_mm3 = 100, inflow_mm3_per_year = 100 }
stations.Station = { from = "Lake", max_discharge_m3s = 10, energy_kwh_per_m3 = 1 }
"""


def _case(folder: Path, gauge: str, market: dict[str, Any], **changes: Any) -> FittedCase:
    path = folder / "case.toml"
    path.write_text(_CASE)
    series = {"gauge": {"file": str(data_folder() / GAUGE[0]), "column": gauge, "fill_gaps": True}}
    inflow = {"series": series, "memory": changes.pop("memory", False)}
    return core(sddp.load_case(path, {"inflow": inflow, "energy_market": market} | changes))


def _gauge(folder: Path, gauge: str, memory: bool) -> list[float]:
    """The deviations of weeks, of 13-week and 52-week sums and of calendar years, over the
    history's. Then the chance of a year as dry as the driest, and the least inflow."""
    case = _case(folder, gauge, {"price_per_mwh": 30}, memory=memory)
    weeks, paths = case.history.inflow, sample_series(case.forecast, _PATHS)[WEEKS:, :, 0]
    assert weeks
    seasonal = Seasonal.fit(weeks.values, weeks.season, WEEKS)
    ratios = of_history(gauge, weeks, seasonal, 0, paths).ratios
    years = np.array([year.sum() for year in weeks.stretches(np.arange(WEEKS)).values()])
    sums = paths[:WEEKS].sum(axis=0)
    spreads = [*ratios[np.isin(SPANS, (1, 13, 52))], sums.std() / years.std()]
    return [*spreads, 100 * np.mean(sums <= years.min()), paths.min()]


def inflow(folder: Path) -> None:
    gauges = pd.read_csv(data_folder() / GAUGE[0], nrows=0).columns[1:]
    names = ["week", "13 weeks", "52 weeks", "calendar year", "driest year (%)", "least"]
    for memory in (False, True):
        print(f"Inflow, memory = {memory}")
        found = np.array([_gauge(folder, gauge, memory) for gauge in gauges])
        rows = [[gauge, *row] for gauge, row in zip(gauges, found.tolist(), strict=True)]
        rows += [[f.__name__, *f(found, axis=0).tolist()] for f in (np.min, np.median, np.max)]
        show(["gauge", *names], rows)
        near = np.abs(found[:, :4] - 1) <= 0.1
        print(f"Within 0.9 to 1.1: {dict(zip(names, near.sum(axis=0).tolist(), strict=False))}")
        print(f"All of them at once: {near.all(axis=1).sum()} of {len(gauges)}\n")


def prices(folder: Path) -> None:
    data = data_folder()
    history = {"file": str(data / "spot_prices/no2_hourly_2013_2020.csv")}
    scenarios = {"file": str(data / "prodrisk/PRISREKKE.PRI")}
    lags, years = [], []
    for memory in (False, True):
        case = _case(folder, GAUGE[1], {"history": history, "memory": memory})
        check = check_process(case.settings, case.history, 2 * _PATHS)
        assert check
        found = check.memories[-1]
        lags.append([f"NO2, memory = {memory}", *found.lags[1], found.ratios[-1]])
        market = {"scenarios": scenarios, "memory": memory}
        case = _case(folder, GAUGE[1], market, horizon={"weeks": WEEKS}, memory=memory)
        parts = case.settings, case.history, case.forecast
        deviations, of_file = yearly_deviations(*parts), of_scenarios(*parts)
        assert deviations
        assert of_file
        link = forecast_link(case.settings, case.forecast)
        years.append([f"PRI, memory = {memory}", deviations[1], link, *of_file.lags[1]])
    lags.append(["NO2", *found.lags[0], 1.0])
    years.append(["PRI", deviations[0], paired_link(*parts), *of_file.lags[0]])
    at = [f"lag {lag}" for lag in LAGS]
    show(["prices", *at, "52-week deviation, over the data's"], lags)
    show(["prices", "deviation of the yearly mean", "correlation with inflow", *at], years)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["inflow", "prices"])
    only = parser.parse_args().only
    with scratch() as folder:
        for part in (inflow, prices):
            if only in (None, part.__name__):
                part(Path(folder))


if __name__ == "__main__":
    main()
