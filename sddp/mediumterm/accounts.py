"""Expected totals of a simulation, summed as its paths go by."""

from collections.abc import Mapping

import numpy as np

from sddp.engine.evaluation.simulation import Records
from sddp.mediumterm.horizon import Horizon
from sddp.mediumterm.markets import RESERVE_COST, reserve_rows
from sddp.mediumterm.power_system import RESERVE_PRICES, WAYS
from sddp.mediumterm.results.limits import Breaches, BrokenLimits
from sddp.mediumterm.settings import CaseSettings
from sddp.system.network import BALANCE
from sddp.system.schema import MM3_PER_M3S_HOUR
from solvers.jit import Floats

MONEY = (
    *("energy_income", "reserve_income", "inertia_income", "end_value"),
    *("start_cost", "variable_cost", "tariff_cost", "thermal_cost", "network_cost", "penalty_cost"),
    "sequential_inertia_income",
)
_NOTICED = 1e-6


def reserve_hours(horizon: Horizon) -> dict[str, Floats]:
    """By stage: the hours of each element of the two axes that reserve is recorded by."""
    if horizon.monthly:
        return {}
    past = [horizon.past_hours, *[0] * (horizon.weeks - 1)]
    rows = {hours: reserve_rows(horizon.hours, hours) for hours in set(past)}
    return {
        "period": np.array([np.bincount(rows[k][1], rows[k][2]) for k in past]),
        "block_and_period": np.array([rows[k][2] for k in past], float),
    }


class Accounts:
    """Money is discounted, so that the incomes less the costs are the profit, or minus the cost.

    A steady state with interest adds its `future_value` to either. Income from selling inertia
    sequentially is no part of them.
    """

    def __init__(self, settings: CaseSettings) -> None:
        self._settings, self._parts = settings, dict[str, list[Floats]]()
        self.limits = BrokenLimits(settings)

    def add(self, records: Mapping[str, Floats]) -> None:
        self.book(*self.entries(records))

    def book(self, sums: Records, breaches: Breaches) -> None:
        self.limits.book(breaches)
        for name, values in sums.items():
            self._parts.setdefault(name, []).append(values)

    def entries(self, records: Mapping[str, Floats]) -> tuple[Records, Breaches]:
        """The little that `book` needs of some paths."""
        horizon, hours = self._settings.horizon, self._settings.horizon.stage_hours
        weights = horizon.discount ** np.arange(horizon.weeks)
        amounts = {name: records[name] * weights for name in MONEY if name in records}
        if horizon.steady_state and horizon.discount < 1:
            beyond = records["future_value"][:, -1]
            amounts["future_value"] = horizon.discount**horizon.weeks * beyond
        amounts |= {n: records[n] for n in ("generation_mwh", "shortfall_mm3", "penalty_water_mm3")}
        amounts["spill_mm3"] = records["spill_m3s"] * (hours[:, None] * MM3_PER_M3S_HOUR)
        if "reserve_sales_mw" in records:
            held = reserve_hours(horizon)
            for name, axis in (("reserve_sales_mw", "period"), (RESERVE_COST, "block_and_period")):
                amounts[name] = records[name] * (held[axis] / hours.sum())
        amounts |= self._power_system(records) if self._settings.areas else {}
        sums = {name: each.reshape(len(each), -1).sum(axis=1) for name, each in amounts.items()}
        return sums, self.limits.breaches(records)

    def _power_system(self, records: Mapping[str, Floats]) -> Records:
        """Prices are means over the hours, and over the areas with a demand or a requirement."""
        s = self._settings
        hours, areas = s.horizon.stage_hours[:, None], s.areas.values()

        def mean_over(counted: list[bool]) -> Floats:
            return np.array(counted)[:, None] * hours / (hours.sum() * max(sum(counted), 1))

        amounts = {
            f"{name}h": records[name] * (hours if records[name].ndim == 4 else hours[:, 0])
            for name in ("thermal_mw", "wind_mw", "sales_mw", "purchases_mw", "shed_mw")
            if name in records
        }
        if s.wind:
            amounts["penalty_wind_mwh"] = records["penalty_wind_mw"] * hours.sum(axis=2)
        loaded = [bool(area.demand_mw or area.demand_history) for area in areas]
        amounts[BALANCE] = records[BALANCE] * mean_over(loaded)
        for way in WAYS if RESERVE_PRICES["up"] in records else ():
            share = mean_over([bool(getattr(area, f"reserve_{way}_mw")) for area in areas])
            amounts[RESERVE_PRICES[way]] = records[RESERVE_PRICES[way]] * share
            amounts[f"missing_reserve_{way}_mwh"] = records[f"missing_reserve_{way}_mw"] * hours
            if s.wind:
                held = records[f"wind_reserve_{way}_mw"]
                amounts[f"wind_reserve_{way}_mw"] = held * hours / hours.sum()
        return amounts

    def by_path(self) -> dict[str, Floats]:
        return {name: np.concatenate(parts) for name, parts in self._parts.items()}

    def expected(self) -> dict[str, float]:
        return {name: float(values.mean()) for name, values in self.by_path().items()}

    def warnings(self) -> list[str]:
        warnings, totals = self.limits.warnings(), self.by_path()
        for name, text in (
            ("penalty_water_mm3", "Penalty water was used, for negative inflow or evaporation"),
            ("penalty_wind_mwh", "Penalty wind was used, as the additive model went negative"),
            ("shed_mwh", "Demand was shed"),
            *((f"missing_reserve_{way}_mwh", f"The {way}ward reserve fell short") for way in WAYS),
        ):
            if name in totals and (paths := np.count_nonzero(totals[name] > _NOTICED)):
                warnings.append(
                    f"{text}: on {paths} of {len(totals[name])} paths, "
                    f"by {totals[name].mean():.3g} {'Mm3' if name.endswith('mm3') else 'MWh'} "
                    "on average. Its price is in the water values."
                )
        return warnings
