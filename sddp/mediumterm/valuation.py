"""The prices that a case may leave open: of water left at the end, and of broken limits."""

from dataclasses import dataclass

import numpy as np

from sddp.mediumterm.end_cuts import EndCuts
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Forecast, Week
from sddp.system.money import deductions
from sddp.system.schema import MWH_PER_MM3_AT_1_KWH_PER_M3
from solvers.jit import Floats

END_SEGMENTS = 10
_DEVIATIONS = 3.0


def end_values(settings: CaseSettings, forecast: Forecast, level: Floats | None = None) -> Floats:
    """Per Mm3, by last node or given last price, storage, and equal segment from the bottom.

    It is zero for the storages that another run's cuts value.
    """
    expected, end = forecast.expected_prices, settings.end_value
    level = forecast.weeks[-1].level if level is None else level
    spread = end.spread_percent / 100
    if end.price_per_mwh is None:
        middle = expected[-settings.horizon.per_year :].mean() + level - expected[-1]
        # Joint prices need a value that is linear in them.
        middle = middle if settings.joint_prices else np.maximum(middle, 0.0)
        # The last water must be worth more than the last week pays, or it would be sold.
        top = np.maximum(middle, level) if spread else middle
    else:
        middle = top = np.full(len(level), end.price_per_mwh)
    filling = (np.arange(END_SEGMENTS) + 0.5) / END_SEGMENTS
    usual = np.outer((1 + spread) * top, 1 - filling) + np.outer((1 - spread) * middle, filling)
    values = np.zeros((len(level), len(settings.storages), END_SEGMENTS))
    horizon = settings.horizon
    paid = deductions(settings, map(horizon.steps, range(horizon.weeks)[-horizon.per_year :]))
    for k, name in enumerate(settings.storages):
        # A price from the market is before the stations' costs, and a given one after them.
        per_mwh, share = paid[name] if end.price_per_mwh is None else (0.0, 0.0)
        own = settings.reservoirs[name].end_value_per_mwh
        mwh_per_mm3 = MWH_PER_MM3_AT_1_KWH_PER_M3 * settings.energy_to_sea[name]
        values[:, k] = mwh_per_mm3 * (usual * (1 - share) - per_mwh if own is None else own)
    return values * (1 - forecast.end_cuts.covered[:, None]) if forecast.end_cuts else values


@dataclass(frozen=True)
class Valuation:
    end: Floats
    """As `end_values` has it. With joint prices there is one node, at which z is zero."""
    end_slope: Floats
    """By storage and segment: what the normalised energy price adds."""
    shortfall: float
    penalty_water: float
    cuts: EndCuts | None

    @classmethod
    def of(cls, settings: CaseSettings, forecast: Forecast) -> "Valuation":
        end, given = end_values(settings, forecast), settings.penalties
        slope = np.zeros(end.shape[1:])
        if last := forecast.weeks[-1].joint:
            end, above = end_values(settings, forecast, last.mean + last.deviation * np.eye(2)[1])
            end, slope = end[None], above - end
        shedding = [area.shed_cost_per_mwh[-1] for area in settings.areas.values()]
        highest = max([*map(_highest_price, forecast.weeks), *shedding])
        richest = MWH_PER_MM3_AT_1_KWH_PER_M3 * max(settings.energy_to_sea.values())
        kept = np.median(forecast.end_cuts.slope, axis=1).max() if forecast.end_cuts else 0.0
        usual = 2 * max(highest * richest, end.max(initial=0.0), kept, 1.0)
        shortfall = given.shortfall_per_mm3 or usual
        invented = given.penalty_water_per_mm3 or 5 * max(shortfall, usual)
        return cls(end, slope, shortfall, invented, forecast.end_cuts)


def _highest_price(week: Week) -> float:
    spread = week.joint.price_slope.max() + week.joint.reserve_slope.max() if week.joint else 0.0
    return np.abs(week.price).max() + week.reserve_price.max() + _DEVIATIONS * spread
