"""The report's tables of simulated results: by station, and by weather year."""

from typing import Any

import numpy as np

from sddp.mediumterm.results.tables import SimulatedTables
from sddp.mediumterm.settings import CaseSettings
from sddp.report.layout import Section, Table

_MEANS = {
    "reserve_mw": "Reserve (MW)",
    "reserve_spinning_cost_per_mw_hour": "Marginal cost of spinning reserve ({}/MW/h)",
    "reserve_up_cost_per_mw_hour": "Marginal cost of upward reserve ({}/MW/h)",
}
_BY_YEAR = {
    "price_year": "Prices of",
    "price_scenario": "Price scenario",
    "profit": "Profit ({})",
    "cost": "Cost ({})",
    "energy_income": "Energy income ({})",
    "generation_mwh": "Generation (MWh)",
    "spill_mm3": "Spill (Mm³)",
    "shortfall_mm3": "Shortfall (Mm³)",
}


def by_station(settings: CaseSettings, tables: SimulatedTables) -> Section:
    if not settings.stations:
        return Section("", "", [])
    found, hours = tables.station_columns(), settings.horizon.stage_hours.sum(axis=1)
    made, worth = (found[n].mean(axis=0).sum(axis=0) for n in ("generation_mwh", "energy_value"))
    capacity = np.array([station.capacity_mw for station in settings.stations.values()])
    columns: dict[str, Any] = {
        "Capacity (MW)": capacity,
        "Generation (GWh a year)": made / 1e3 * settings.horizon.hours_per_year / hours.sum(),
        "Capacity used (%)": 100 * made / capacity / hours.sum(),
        "Price achieved ({}/MWh)": worth / np.where(made > 1e-6, made, np.nan),
    }
    for name in (name for name in _MEANS if name in found):
        weekly = np.ma.masked_invalid(found[name]).mean(axis=0)
        columns[_MEANS[name]] = np.ma.filled(np.ma.average(weekly, axis=0, weights=hours), np.nan)
    names = list(settings.stations)
    rows = [
        [names[k], *(f"{v[k]:.1f}" if np.isfinite(v[k]) else None for v in columns.values())]
        for k in np.argsort(-made, kind="stable")
    ]
    header = ["Station", *(title.format(settings.currency) for title in columns)]
    note = "Means over the paths and the horizon."
    return Section("Stations", note, [], tables=[Table("", header, rows)])


def by_weather_year(settings: CaseSettings, tables: SimulatedTables) -> Section:
    paths = tables["paths"].round(2)
    shown = [name for name in _BY_YEAR if name in paths]
    years = [name for name in ("weather_year", "price_year", "price_scenario") if name in paths]
    paths[years] = paths[years].astype("string").fillna("-")
    header = ["Weather year", *(_BY_YEAR[name].format(settings.currency) for name in shown)]
    rows = paths[["weather_year", *shown]].to_numpy(object).tolist()
    note = "Totals over the horizon, for the year in which each path's inflow begins."
    return Section("Weather years", note, [], tables=[Table("", header, rows)])
