"""Simulated results as tables by path or weather year, week and plant."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from sddp.engine.evaluation.simulation import Simulation
from sddp.errors import suggest
from sddp.mediumterm.accounts import Accounts, reserve_hours
from sddp.mediumterm.records import record_axes
from sddp.mediumterm.results.limits import BrokenLimits, by_station
from sddp.mediumterm.results.weeks import stage_weeks, stage_years
from sddp.mediumterm.settings import CaseSettings
from sddp.system.schema import MM3_PER_M3S_HOUR
from solvers.jit import Floats

_PARTS = {
    "reservoir": "reservoirs",
    "station": "stations",
    "waterway": "waterways",
    "pump": "pumps",
    "area": "areas",
    "line": "lines",
    "thermal_unit": "thermal_units",
    "wind": "wind",
}
_RENAMED = {"power_mwh": "generation_mwh", "waterway_mm3": "flow_mm3", "pump_mm3": "flow_mm3"}
_LEFT_OUT = "node", "outcome", "future_value"
_Columns = dict[str, Floats]


def _over_the_week(name: str, values: Floats, hours: Floats) -> tuple[str, Floats]:
    """From a last axis of blocks. Flows become volumes and power energy, and others are means."""
    if name == "volume_mm3":
        return name, values[..., -1]
    total = (values * hours).sum(axis=-1)
    if name.endswith("_m3s"):
        return f"{name.removesuffix('m3s')}mm3", MM3_PER_M3S_HOUR * total
    if name.endswith("_mw") and "reserve" not in name:
        return f"{name}h", total
    return name, total / hours.sum(axis=-1)


class SimulatedTables(Mapping[str, pd.DataFrame]):
    """Each table is made when it is asked for. `summary` has the years of a historical run."""

    def __init__(self, settings: CaseSettings, paths: Simulation, summary: Mapping) -> None:
        self._settings, self._paths, self._summary = settings, paths, summary
        self._hours, self._axes = settings.horizon.stage_hours, record_axes(settings)
        self._makers: dict[str, Callable[[], pd.DataFrame]] = {
            "paths": self._totals,
            f"{settings.horizon.period}s": self._weeks,
        }
        for kind, name in _PARTS.items():
            if getattr(settings, name):
                self._makers[name] = partial(self._parts, kind)
        if settings.stations:
            self._makers["station_years"] = self._station_years
        self._makers["broken_limits"] = lambda: BrokenLimits(settings).add(paths).table()

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._makers:
            raise KeyError(f"there is no table '{name}'. {suggest(name, self._makers)}")
        return self._makers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __repr__(self) -> str:
        return f"Tables({', '.join(self)})"

    def _path_labels(self) -> pd.DataFrame:
        count, summary = len(self._paths.totals), self._summary
        years = summary.get("inflow_year") or summary.get("price_year") or [None] * count
        labels = {"path": range(1, count + 1), "weather_year": pd.array(years[:count], "Int64")}
        prices = {
            key: summary[key][:count] for key in ("price_year", "price_scenario") if key in summary
        }
        return pd.DataFrame(labels | prices)

    def _long(self, columns: _Columns, *axes: pd.DataFrame) -> pd.DataFrame:
        """A row for each path and each element of the other axes."""
        table = self._path_labels()
        for axis in axes:
            table = table.merge(axis, how="cross")
        # Rounding clears the solver's noise, and adding zero the sign of -0.
        return table.assign(**{n: np.round(v, 8).ravel() + 0.0 for n, v in columns.items()})

    def _weekly(self, kind: str | None) -> _Columns:
        """The records of a kind of part, or of none, by path, stage and part."""
        columns, hours = {}, self._hours if kind is None else self._hours[:, None]
        shares = reserve_hours(self._settings.horizon)
        for name in self._paths:
            axes = list(self._axes.get(name, ()))
            own = next((axis for axis in axes if axis in (*_PARTS, "intake")), None)
            if name in _LEFT_OUT or ("station" if own == "intake" else own) != kind:
                continue
            values = self._paths[name]
            if values.ndim != 2 + len(axes):
                continue
            if own == "intake":
                values = by_station(self._settings, values)
            if axes and axes[-1] in shares:
                values = (values * shares[axes[-1]]).sum(axis=-1) / hours.sum(axis=-1)
            elif "block" in axes:
                name, values = _over_the_week(name, values, hours)
            elif name.endswith(("_m3s", "_mw")) and "ramp" not in name:
                name, values = _over_the_week(name, values[..., None], hours)
            name = name.removeprefix(f"{kind}_") if "excess" in name else name
            columns[_RENAMED.get(name, name)] = values
        return columns

    def _reservoirs(self) -> _Columns:
        settings, columns = self._settings, self._weekly("reservoir")
        volume, lakes = columns.pop("volume_mm3"), settings.reservoirs.values()
        state = {
            "volume_mm3": volume,
            "filling_percent": 100 * volume / [lake.capacity_mm3 or np.nan for lake in lakes],
            "stored_gwh": volume * [settings.energy_to_sea[name] for name in settings.reservoirs],
        }
        for k, lake in enumerate(lakes):
            if curve := lake.level_curve:
                levels = state.setdefault("level_m", np.full(volume.shape, np.nan))
                levels[..., k] = np.interp(volume[..., k], curve.volume_mm3, curve.level_m)
        return state | columns

    def station_columns(self) -> _Columns:
        """By path, stage and station."""
        settings, columns = self._settings, self._weekly("station")
        columns = {"generation_mwh": columns["generation_mwh"]} | columns
        if settings.areas:
            areas = list(settings.areas)
            own = [areas.index(each.area or areas[0]) for each in settings.stations.values()]
            price = self._paths["area_price_per_mwh"][:, :, own]
        else:
            price = self._paths["price_per_mwh"][:, :, None]
        worth = self._paths["power_mw"] * price * self._hours[:, None]
        return columns | {"energy_value": worth.sum(axis=-1)}

    def _parts(self, kind: str) -> pd.DataFrame:
        special = {"reservoir": self._reservoirs, "station": self.station_columns}
        columns = special[kind]() if kind in special else self._weekly(kind)
        names = pd.DataFrame({kind: list(getattr(self._settings, _PARTS[kind]))})
        return self._long(columns, stage_weeks(self._settings.horizon), names)

    def _weeks(self) -> pd.DataFrame:
        lakes = self._reservoirs()
        water = {name: lakes[name].sum(axis=2) for name in ("stored_gwh", "spill_mm3")}
        water["inflow_mm3"] = (lakes["inflow_mm3"] + lakes["unstorable_inflow_mm3"]).sum(axis=2)
        return self._long(water | self._weekly(None), stage_weeks(self._settings.horizon))

    def _station_years(self) -> pd.DataFrame:
        columns, years = self.station_columns(), stage_years(self._settings.horizon)
        found, starts, weeks = np.unique(years, return_index=True, return_counts=True)
        sums = {
            name: np.add.reduceat(columns[name], starts, axis=1)
            for name in ("generation_mwh", "discharge_mm3", "energy_value")
        }
        names = pd.DataFrame({"station": list(self._settings.stations)})
        counts = {"year": found, f"{self._settings.horizon.period}s": weeks}
        return self._long(sums, pd.DataFrame(counts), names)

    def _totals(self) -> pd.DataFrame:
        accounts = Accounts(self._settings)
        accounts.add(self._paths)
        total = "profit" if self._settings.sense == "max" else "cost"
        return self._long({total: self._paths.totals} | accounts.by_path())
