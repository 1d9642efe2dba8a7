"""A medium-term case: its settings, its series, and the forecast fitted to them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sddp.front import Front
from sddp.mediumterm.forecast import fit_forecast, fit_notes
from sddp.mediumterm.history import History
from sddp.mediumterm.memory_check import yearly_deviations
from sddp.mediumterm.monthly.fitting import fit_months
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.strategy import build_model, mean_inflows, mean_wind
from sddp.mediumterm.weeks import Forecast
from sddp.model.graph import Model
from sddp.system.head import fit_errors
from sddp.system.rules.overflow import tempting_spills
from sddp.system.schema import MM3_PER_M3S_HOUR, all_values
from solvers.jit import Floats


@dataclass(frozen=True, eq=False, repr=False)
class FittedCase:
    """Behind a `Case`."""

    settings: CaseSettings
    history: History
    forecast: Forecast

    @classmethod
    def fit(cls, settings: CaseSettings, history: History) -> "FittedCase":
        notes = list(history.notes)
        fit = fit_months if settings.horizon.monthly else fit_forecast
        forecast = fit(settings, history, notes)
        notes += fit_notes(settings, history, forecast)
        return cls(settings, replace(history, notes=notes), forecast)

    @property
    def name(self) -> str:
        return self.settings.name

    def model(self) -> Model:
        return build_model(self.settings, self.forecast)

    def with_commitment(self, commitment: bool) -> "FittedCase":
        detail = self.settings.detail.model_copy(update={"commitment": commitment})
        return replace(self, settings=self.settings.model_copy(update={"detail": detail}))

    def with_unbounded_spill(self) -> "FittedCase":
        """The model of release 1.0, with a note if that is another."""
        s, notes = self.settings, list(self.history.notes)
        if not s.detail.commitment and tempting_spills(s, s.horizon.steps(0)):
            notes.append(
                "The run began with detail.bounded_spill = false, as in release 1.0, and goes on "
                "so. A reservoir can then spill at any volume. Start a new run to bound that."
            )
        detail = s.detail.model_copy(update={"bounded_spill": False})
        settings, history = (
            s.model_copy(update={"detail": detail}),
            replace(self.history, notes=notes),
        )
        return replace(self, settings=settings, history=history)

    def head_fits(self) -> dict[tuple[str, str], tuple[Floats, Floats, Floats]]:
        """`fit_errors` for each station and reservoir with a variable head."""
        s = self.settings
        return {
            (name, source): fit_errors(
                s.stations[name], source, s.head(name, source), s.detail.commitment
            )
            for name, source in s.variable_heads
        }

    def describe(self) -> dict[str, Any]:
        s, forecast, history = self.settings, self.forecast, self.history
        flows = sum(
            mean_inflows(s, forecast, unstorable).sum(axis=1) for unstorable in (False, True)
        )
        mm3 = np.multiply(flows, MM3_PER_M3S_HOUR * s.horizon.hours_per_year)
        yearly = dict(zip(s.reservoirs, mm3, strict=True))
        figures = {
            "name": s.name,
            f"{s.horizon.period}s": s.horizon.weeks,
            "blocks": len(s.horizon.hours),
            "price_nodes": max(len(week.level) for week in forecast.weeks),
            "inflow_outcomes": max(len(week.inflow.probability) for week in forecast.weeks),
            **{
                kind: len(getattr(s, kind))
                for kind in ("reservoirs", "stations", "waterways", "pumps")
            },
            "storage_mm3": sum(r.capacity_mm3 for r in s.reservoirs.values()),
            "storage_gwh": sum(
                r.capacity_mm3 * s.energy_to_sea[n] for n, r in s.reservoirs.items()
            ),
            "inflow_mm3_per_year": float(sum(yearly.values())),
            "inflow_gwh_per_year": float(sum(v * s.energy_to_sea[n] for n, v in yearly.items())),
            "capacity_mw": float(sum(station.capacity_mw for station in s.stations.values())),
        }
        if s.energy_market:
            figures["mean_price_per_mwh"] = float(forecast.expected_prices.mean())
        if s.areas:
            demand = np.array([week.demand for week in forecast.weeks]).sum(axis=1)
            hours = s.horizon.stage_hours if s.horizon.monthly else s.horizon.hours + 0 * demand
            figures |= {kind: len(getattr(s, kind)) for kind in ("areas", "lines", "thermal_units")}
            figures["mean_demand_mw"] = float(np.average(demand, weights=hours))
            figures["thermal_capacity_mw"] = float(
                sum(all_values(u.capacity_mw, 0.0).max() for u in s.thermal_units.values())
            )
            figures["mean_wind_mw"] = float(mean_wind(s, forecast).sum())
        if s.variable_heads:
            errors = [np.abs(fit[-1]).max() for fit in self.head_fits().values()]
            figures["largest_head_fit_error_percent"] = float(max(errors))
        for name in ("inflow", "prices", "reserve_prices"):
            if (weeks := getattr(history, name)) and not (name == "prices" and s.market.scenarios):
                figures[f"years_of_{name}"] = f"{weeks.year[0]}-{weeks.year[-1]}"
        if history.prices and s.market.scenarios:
            figures["price_scenarios"] = history.prices.values.shape[1]
            if history.prices.names:
                figures["price_scenario_names"] = history.prices.names
        if deviations := yearly_deviations(s, history, forecast):
            figures["yearly_price_deviation_of_scenarios"] = deviations[0]
            figures["yearly_price_deviation"] = deviations[1]
        return figures | ({"notes": history.notes} if history.notes else {})


class Case(Front[FittedCase]):
    """A hydro case with its series and its fitted forecast, as `load_case` gives it."""

    name: str
    """Its `name` key, or else its file's."""

    def __repr__(self) -> str:
        horizon = self._core.settings.horizon
        return f"Case({self.name!r}, {horizon.weeks} {horizon.period}s)"

    def model(self) -> Model:
        """The stages, for `train`, `simulate` and `solve_tree`."""
        return self._core.model()

    def describe(self) -> dict[str, Any]:
        """The main figures of the case, to check that it says what you meant."""
        return self._core.describe()
