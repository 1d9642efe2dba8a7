"""The charts of what a hydro case produces, earns and spills."""

from collections.abc import Iterable, Iterator

import numpy as np

from sddp.engine.evaluation.simulation import Simulation
from sddp.mediumterm.accounts import reserve_hours
from sddp.mediumterm.markets import RESERVE_COST
from sddp.mediumterm.power_system import HOLDERS, RESERVE_PRICES, WAYS, has_requirements
from sddp.report.figures import COLOURS, Figure, bars, duration, fan, line
from sddp.report.layout import Section
from sddp.report.weekly import WeeklyCharts
from sddp.system.network import BALANCE
from sddp.system.schema import MM3_PER_M3S_HOUR
from solvers.jit import Floats

QUANTITIES = {
    "cost": "Cost, net of incomes and the water left ({})",
    "future_value": "The years after the horizon, by the cuts ({})",
    "inertia_income": "Inertia income ({})",
    "sequential_inertia_income": "Inertia income, on top of the profit ({})",
    "thermal_cost": "Thermal costs ({})",
    "network_cost": "Shedding, dumping and lines ({})",
    "thermal_mwh": "Thermal generation (MWh)",
    "wind_mwh": "Wind generation (MWh)",
    "sales_mwh": "Sales (MWh)",
    "purchases_mwh": "Purchases (MWh)",
    "penalty_wind_mwh": "Penalty wind (MWh)",
    "shed_mwh": "Demand shed (MWh)",
    "area_price_per_mwh": "Mean area price ({}/MWh)",
    **{
        f"reserve_{w}_price_per_mw_hour": f"Mean price of {w}ward reserve ({{}}/MW/h)" for w in WAYS
    },
    **{f"missing_reserve_{w}_mwh": f"Missing {w}ward reserve (MW·h)" for w in WAYS},
    **{f"wind_reserve_{w}_mw": f"Mean {w}ward reserve from wind (MW)" for w in WAYS},
}
"""The labels of the means that only some cases have."""


class HydroCharts(WeeklyCharts):
    @staticmethod
    def _mean(values: Floats, hours: Floats) -> Floats:
        return (values * hours).sum(axis=-1) / hours.sum(axis=-1)

    def _generation(self, paths: Simulation) -> Section:
        figures = [
            self.figure(
                "Generation",
                f"GWh per {self.period}",
                fan(self.weeks, paths["generation_mwh"] / 1e3),
            ),
        ]
        if self.settings.energy_market:
            price = fan(self.weeks, self._mean(paths["price_per_mwh"], self.hours))
            figures.append(self.figure("Energy price", f"{self.money}/MWh", price))
        if "power_mw" in paths:
            power, names = paths["power_mw"], list(self.settings.stations)
            largest = np.argsort(-power.mean(axis=(0, 1, 3)))[: len(COLOURS) - 1]
            traces = [duration(power[:, :, k], self.hours, names[k]) for k in largest]
            traces += [duration(power.sum(axis=2), self.hours, "All stations")] * (len(names) > 1)
            figures.append(Figure("Duration curves", "Share of the time (%)", "Power (MW)", traces))
        return Section("Generation", "", figures)

    def _income(self, paths: Simulation) -> Section:
        s = self.settings
        markets = {"energy_income": "Energy"} if s.energy_market else {}
        markets |= {"reserve_income": "Reserve"} if s.reserve_market else {}
        if s.inertia_market:
            sequential = s.inertia_market.selling == "sequential"
            markets["sequential_" * sequential + "inertia_income"] = "Inertia"
        costs = {"thermal_cost": "Thermal", "network_cost": "Shedding and lines"} if s.areas else {}
        charges = {"variable_cost": "Variable costs", "tariff_cost": "Tariffs"}
        costs |= {key: name for key, name in charges.items() if key in paths}
        sign, money = (1, "income") if s.sense == "max" else (-1, "cost")
        income = [
            bars(self.weeks, (-sign if key in costs else sign) * paths[key].mean(axis=0), name)
            for key, name in (markets | costs).items()
        ]
        spill = MM3_PER_M3S_HOUR * (paths["spill_m3s"].sum(axis=2) * self.hours).sum(axis=2)
        figures = [
            self.figure(
                f"Expected {money}", f"{self.money} per {self.period}", income, barmode="relative"
            ),
            self.figure(
                "Expected spill, all reservoirs",
                f"Mm³ per {self.period}",
                [bars(self.weeks, spill.mean(axis=0))],
            ),
        ]
        return Section(f"{money.capitalize()} and spill", "", figures)

    def _reserves(self, paths: Simulation) -> Section:
        hours = reserve_hours(self.settings.horizon)
        periods = hours["period"]
        cost = self._mean(paths[RESERVE_COST], hours["block_and_period"])
        prices = np.array([week.reserve_price for week in self.forecast.weeks])
        if self.settings.joint_prices:
            prices = paths["reserve_price_per_mw_hour"].mean(axis=0)
        price = self._mean(prices, periods)
        costs = [
            line(self.weeks, cost.mean(axis=0), "Expected marginal cost"),
            line(self.weeks, price, "Price"),
        ]
        figures = [
            self.figure(
                "Reserve sold, mean of the week",
                "MW",
                fan(self.weeks, self._mean(paths["reserve_sales_mw"], periods)),
            ),
            self.figure("Marginal cost of reserve", f"{self.money} per MW and hour", costs),
        ]
        note = "The marginal cost is the profit lost by holding one more MW, at fixed commitment."
        return Section("Reserves", note, figures)

    def _weekly_mean(self, values: Floats) -> Floats:
        """By week and whatever lies between the week and the block."""
        hours = self.hours if values.ndim == 3 else self.hours[:, None]
        return self._mean(values.mean(axis=0), hours)

    def _power_system(self, paths: Simulation) -> Section:
        def total(name: str) -> Floats:
            return self._weekly_mean(paths[name]).reshape(len(self.weeks), -1).sum(axis=1)

        def by_name(values: Floats, names: Iterable[str]) -> list[dict]:
            means, labels = self._weekly_mean(values).T, list(names)
            largest = np.argsort(-np.abs(means).sum(axis=1), kind="stable")[: len(COLOURS) - 1]
            return [line(self.weeks, means[k], labels[k]) for k in sorted(largest)]

        s, sources = (
            self.settings,
            {"power_mw": "Hydro", "wind_mw": "Wind", "thermal_mw": "Thermal"},
        )
        supply = [
            bars(self.weeks, total(key), name) for key, name in sources.items() if key in paths
        ]
        if s.energy_market:
            supply.append(bars(self.weeks, total("purchases_mw") - total("sales_mw"), "Net import"))
        if fixed := [a.fixed_generation_mw for a in s.areas.values() if a.fixed_generation_mw]:
            stages = map(s.horizon.steps, range(s.horizon.weeks))
            mw = [sum(self._mean(t.limit(each, 0.0), t.hours) for each in fixed) for t in stages]
            supply.append(bars(self.weeks, np.array(mw), "Not dispatched"))
        supply.append(line(self.weeks, total("demand_mw"), "Demand", line={"color": "#212529"}))
        figures = [
            self.figure("Expected supply", "MW", supply, barmode="relative"),
            self.figure(
                "Expected area prices", f"{self.money}/MWh", by_name(paths[BALANCE], s.areas)
            ),
        ]
        if s.lines:
            figures.append(
                self.figure("Expected flow on lines", "MW", by_name(paths["line_flow_mw"], s.lines))
            )
        for way in WAYS if has_requirements(s) else ():
            title = f"{way.capitalize()}ward reserve"
            held = {kind.capitalize(): total(f"{kind}_reserve_{way}_mw") for kind in HOLDERS}
            stacked = [bars(self.weeks, mw, kind) for kind, mw in held.items() if mw.any()]
            prices = by_name(paths[RESERVE_PRICES[way]], s.areas)
            figures += [
                self.figure(f"{title} held", "MW", stacked, barmode="relative"),
                self.figure(f"{title}, shadow price", f"{self.money} per MW and hour", prices),
            ]
        note = f"Means over the paths and the hours of each {self.period}."
        many = max(len(s.areas), len(s.lines)) >= len(COLOURS)
        note += f" Of areas and lines, the {len(COLOURS) - 1} highest are shown." * many
        note += " Free reserve may be held beyond the requirement." * (has_requirements(s))
        return Section("Power system", note, figures)

    def _inertia(self, paths: Simulation) -> Section:
        spinning = {"running_units": "Generating", "condensing_units": "Condensing"}
        units = [
            bars(self.weeks, self._weekly_mean(paths[key]).sum(axis=1), name)
            for key, name in spinning.items()
        ]
        sold = [bars(self.weeks, self._weekly_mean(paths["inertia_sales_mws"]))]
        figures = [
            self.figure("Expected inertia sold", "MWs", sold),
            self.figure("Spinning units", "Units (count)", units, barmode="relative"),
        ]
        return Section("Inertia", "", figures)

    def simulated(self, paths: Simulation) -> Iterator[Section]:
        yield from (self._generation(paths), self._income(paths))
        if self.settings.reserve_market:
            yield self._reserves(paths)
        if self.settings.inertia_market:
            yield self._inertia(paths)
        if self.settings.areas:
            yield self._power_system(paths)
