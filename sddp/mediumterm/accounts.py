"""Expected totals of a simulation, summed as its paths go by."""

from typing import Any

import numpy as np

from sddp.engine.policy import Policy
from sddp.engine.simulation import Records
from sddp.mediumterm.case import Case
from sddp.mediumterm.forecast import PERIOD_OF_HOUR
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.strategy import reserve_rows
from sddp.mediumterm.watervalues import per_mwh, values_at
from sddp.system.schema import MM3_PER_M3S_HOUR
from solvers.jit import Floats

MONEY = "energy_income", "reserve_income", "end_value", "start_cost", "penalty_cost"
_NOTICED_MM3 = 1e-6


class Accounts:
    """Money is discounted, so that the incomes less the costs are the profit."""

    def __init__(self, settings: CaseSettings) -> None:
        self._settings, self._parts = settings, dict[str, list[Floats]]()

    def add(self, records: Records) -> None:
        horizon = self._settings.horizon
        weights = horizon.discount ** np.arange(horizon.weeks)
        amounts = {name: records[name] * weights for name in MONEY}
        amounts |= {n: records[n] for n in ("generation_mwh", "shortfall_mm3", "penalty_water_mm3")}
        amounts["spill_mm3"] = records["spill_m3s"] * (horizon.hours * MM3_PER_M3S_HOUR)
        if "reserve_sales_mw" in records:
            share = np.bincount(PERIOD_OF_HOUR) / len(PERIOD_OF_HOUR) / horizon.weeks
            amounts["reserve_sales_mw"] = records["reserve_sales_mw"] * share
            share = reserve_rows(horizon.hours)[2] / len(PERIOD_OF_HOUR) / horizon.weeks
            amounts["reserve_marginal_cost_per_mw_hour"] = records["reserve_marginal_cost"] * share
        for name, values in amounts.items():
            self._parts.setdefault(name, []).append(values.reshape(len(values), -1).sum(axis=1))

    def by_path(self) -> dict[str, Floats]:
        return {name: np.concatenate(parts) for name, parts in self._parts.items()}

    def expected(self) -> dict[str, float]:
        return {name: float(values.mean()) for name, values in self.by_path().items()}

    def warnings(self) -> list[str]:
        warnings, totals = [], self.by_path()
        for name, text in (
            (
                "penalty_water_mm3",
                "Penalty water was used, as the additive inflow model went negative",
            ),
            ("shortfall_mm3", "A minimum volume or flow was broken"),
        ):
            if name in totals and (paths := np.count_nonzero(totals[name] > _NOTICED_MM3)):
                warnings.append(
                    f"{text}: on {paths} of {len(totals[name])} paths, "
                    f"by {totals[name].mean():.3g} Mm3 "
                    "on average. Its price is in the water values."
                )
        return warnings


def water_values_now(case: Case, policy: Policy) -> dict[str, dict[str, Any]]:
    """At the end of the first week, at the start volumes and the start price."""
    settings, forecast = case._settings, case._forecast
    start = np.array([settings.reservoirs[name].start_volume for name in settings.storages])
    own, node = np.arange(len(start)), forecast.weeks[0].transition.argmax()
    if not len(own):
        return {}
    values = values_at(settings, forecast, policy, 0, np.tile(start, (len(own), 1)), own)[node]
    rows = zip(settings.storages, start, values, per_mwh(settings, values, own), strict=True)
    return {
        name: dict(zip(("volume_mm3", "value_per_mm3", "value_per_mwh"), row, strict=True))
        for name, *row in rows
    }
