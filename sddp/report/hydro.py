"""The charts of a hydro case."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sddp.engine.simulation import Simulation
from sddp.mediumterm.case import Case
from sddp.mediumterm.markets import reserve_rows
from sddp.mediumterm.weeks import PERIOD_OF_HOUR
from sddp.report.figures import COLOURS, Figure, bars, duration, fan, line, numbers, plain
from sddp.system.schema import MM3_PER_M3S_HOUR

MOST_CHARTS = 12


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    figures: list[Figure]


class HydroCharts:
    def __init__(self, case: Case) -> None:
        self.settings, self.forecast = case._settings, case._forecast
        s = self.settings
        self.money, self.hours = s.currency, s.horizon.hours
        self.weeks = np.arange(1, s.horizon.weeks + 1)
        self.time = f"Week of the horizon (1 is week {s.horizon.start_week} of the year)"
        stored = {n: s.reservoirs[n].capacity_mm3 * (s.energy_to_sea[n] + 1e-6) for n in s.storages}
        largest = sorted(stored, key=stored.__getitem__, reverse=True)[:MOST_CHARTS]
        self.shown = [name for name in s.storages if name in largest]
        self.cut_short = f" The {MOST_CHARTS} largest reservoirs are shown." * (
            len(stored) > MOST_CHARTS
        )

    def _weekly(self, title: str, unit: str, traces: list[dict], **layout: object) -> Figure:
        return Figure(title, self.time, unit, traces, {"yaxis": {"rangemode": "tozero"}} | layout)

    def water_values(self, table: pd.DataFrame) -> Section:
        chances = np.concatenate(self.forecast.lattice.chances())
        figures = []
        for name in self.shown:
            energy = self.settings.energy_to_sea[name] > 0
            own, unit = (
                table[table["reservoir"] == name],
                f"{self.money}/{'MWh' if energy else 'Mm³'}",
            )
            values = (
                own["value_per_mwh" if energy else "value_per_mm3"]
                .to_numpy()
                .reshape(len(chances), -1)
            )
            starts = np.flatnonzero(np.diff(own["stage"].to_numpy()[:: values.shape[1]], prepend=0))
            mean = np.add.reduceat(values * chances[:, None], starts).T
            heat = {
                "type": "heatmap",
                "colorscale": "Viridis",
                "z": numbers(mean, 4),
                "x": numbers(self.weeks),
            }
            heat |= {
                "y": numbers(np.linspace(0, 100, len(mean))),
                "colorbar": {"title": {"text": plain(unit)}, "thickness": 12},
            }
            figures.append(Figure(name, self.time, "Filling (%)", [heat]))
        note = "At the end of each week, averaged over the price levels, "
        note += "with the other reservoirs at their usual volumes."
        return Section("Water values", note + self.cut_short, figures)

    def _reservoirs(self, paths: Simulation) -> Section:
        volumes, names, figures = paths["volume_mm3"][..., -1], list(self.settings.reservoirs), []
        for name in self.shown:
            reservoir = self.settings.reservoirs[name]
            ends = np.insert(volumes[:, :, names.index(name)], 0, reservoir.start_volume, axis=1)
            axis = {"range": [0, 1.02 * reservoir.capacity_mm3]}
            figures.append(
                self._weekly(name, "Volume (Mm³)", fan([0, *self.weeks], ends), yaxis=axis)
            )
        return Section(
            "Reservoirs",
            "Percentiles of the volume at the end of each week." + self.cut_short,
            figures,
        )

    def _generation(self, paths: Simulation) -> Section:
        figures = [
            self._weekly(
                "Generation", "GWh per week", fan(self.weeks, paths["generation_mwh"] / 1e3)
            ),
            self._weekly(
                "Energy price",
                f"{self.money}/MWh",
                fan(self.weeks, paths["price_per_mwh"] @ self.hours / 168),
            ),
        ]
        if "power_mw" in paths:
            power, names = paths["power_mw"], list(self.settings.stations)
            largest = np.argsort(-power.mean(axis=(0, 1, 3)))[: len(COLOURS) - 1]
            traces = [duration(power[:, :, k], self.hours, names[k]) for k in largest]
            traces += [duration(power.sum(axis=2), self.hours, "All stations")] * (len(names) > 1)
            figures.append(Figure("Duration curves", "Share of the time (%)", "Power (MW)", traces))
        return Section("Generation", "", figures)

    def _income(self, paths: Simulation) -> Section:
        markets = {"energy_income": "Energy"} | (
            {"reserve_income": "Reserve"} if self.settings.reserve_market else {}
        )
        income = [bars(self.weeks, paths[key].mean(axis=0), name) for key, name in markets.items()]
        spill = paths["spill_m3s"].sum(axis=2) @ (self.hours * MM3_PER_M3S_HOUR)
        figures = [
            self._weekly("Expected income", f"{self.money} per week", income, barmode="relative"),
            self._weekly(
                "Expected spill, all reservoirs",
                "Mm³ per week",
                [bars(self.weeks, spill.mean(axis=0))],
            ),
        ]
        return Section("Income and spill", "", figures)

    def _reserves(self, paths: Simulation) -> Section:
        share = np.bincount(PERIOD_OF_HOUR) / len(PERIOD_OF_HOUR)
        cost = paths["reserve_marginal_cost"] @ (reserve_rows(self.hours)[2] / len(PERIOD_OF_HOUR))
        price = [week.reserve_price @ share for week in self.forecast.weeks]
        costs = [
            line(self.weeks, cost.mean(axis=0), "Expected marginal cost"),
            line(self.weeks, price, "Price"),
        ]
        figures = [
            self._weekly(
                "Reserve sold, mean of the week",
                "MW",
                fan(self.weeks, paths["reserve_sales_mw"] @ share),
            ),
            self._weekly("Marginal cost of reserve", f"{self.money} per MW and hour", costs),
        ]
        note = "The marginal cost is the profit lost by holding one more MW, at fixed commitment."
        return Section("Reserves", note, figures)

    def simulated(self, paths: Simulation) -> Iterator[Section]:
        yield from (self._reservoirs(paths), self._generation(paths), self._income(paths))
        if self.settings.reserve_market:
            yield self._reserves(paths)
