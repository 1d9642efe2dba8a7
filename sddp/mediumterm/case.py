"""A medium-term case: its settings, its series, and the forecast fitted to them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sddp.mediumterm.forecast import Forecast, fit_forecast
from sddp.mediumterm.history import History
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.strategy import MM3_PER_M3S_WEEK, build_model, mean_inflows
from sddp.model.graph import Model
from sddp.system.schema import WEEKS


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Get one from `load_case`."""

    _settings: CaseSettings
    _history: History
    _forecast: Forecast

    @classmethod
    def _fit(cls, settings: CaseSettings, history: History) -> "Case":
        return cls(settings, history, fit_forecast(settings, history))

    def __repr__(self) -> str:
        return f"Case({self.name!r}, {self._settings.horizon.weeks} weeks)"

    @property
    def name(self) -> str:
        return self._settings.name

    def model(self) -> Model:
        """The weekly stages, for `train`, `simulate` and `solve_tree`."""
        return build_model(self._settings, self._forecast)

    def _with_commitment(self, commitment: bool) -> "Case":
        detail = self._settings.detail.model_copy(update={"commitment": commitment})
        return replace(self, _settings=self._settings.model_copy(update={"detail": detail}))

    def describe(self) -> dict[str, Any]:
        """The main figures of the case, to hold against what was meant."""
        s, forecast, history = self._settings, self._forecast, self._history
        flows = sum(
            mean_inflows(s, forecast, unstorable).sum(axis=1) for unstorable in (False, True)
        )
        yearly = dict(zip(s.reservoirs, np.multiply(flows, MM3_PER_M3S_WEEK * WEEKS), strict=True))
        figures = {
            "name": s.name,
            "weeks": s.horizon.weeks,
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
            "mean_price_per_mwh": float(forecast.expected_prices.mean()),
        }
        for name in ("inflow", "prices", "reserve_prices"):
            if (weeks := getattr(history, name)) and not (
                name == "prices" and s.energy_market.scenarios
            ):
                figures[f"years_of_{name}"] = f"{weeks.year[0]}-{weeks.year[-1]}"
        if history.prices and s.energy_market.scenarios:
            figures["price_scenarios"] = history.prices.values.shape[1]
        return figures | ({"notes": history.notes} if history.notes else {})
