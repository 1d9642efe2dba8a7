"""The prices that a case may leave open: of water left at the end, and of broken limits."""

from dataclasses import dataclass

import numpy as np

from sddp.mediumterm.forecast import Forecast
from sddp.mediumterm.settings import CaseSettings
from sddp.system.schema import WEEKS
from solvers.jit import Floats

MWH_PER_MM3_AT_1_KWH_PER_M3 = 1000.0
END_SEGMENTS = 10


def end_values(settings: CaseSettings, forecast: Forecast) -> Floats:
    """Per Mm3, by last node, storage and equal segment of its volume from the bottom."""
    expected, level, end = forecast.expected_prices, forecast.weeks[-1].level, settings.end_value
    spread = end.spread_percent / 100
    if end.price_per_mwh is None:
        middle = np.maximum(expected[-WEEKS:].mean() + level - expected[-1], 0.0)
        # The last water must be worth more than the last week pays, or it would be sold.
        top = np.maximum(middle, level) if spread else middle
    else:
        middle = top = np.full(len(level), end.price_per_mwh)
    filling = (np.arange(END_SEGMENTS) + 0.5) / END_SEGMENTS
    usual = np.outer((1 + spread) * top, 1 - filling) + np.outer((1 - spread) * middle, filling)
    values = np.zeros((len(level), len(settings.storages), END_SEGMENTS))
    for k, name in enumerate(settings.storages):
        own = settings.reservoirs[name].end_value_per_mwh
        mwh_per_mm3 = MWH_PER_MM3_AT_1_KWH_PER_M3 * settings.energy_to_sea[name]
        values[:, k] = mwh_per_mm3 * (usual if own is None else own)
    return values


@dataclass(frozen=True)
class Valuation:
    end: Floats
    shortfall: float
    penalty_water: float

    @classmethod
    def of(cls, settings: CaseSettings, forecast: Forecast) -> "Valuation":
        end, given = end_values(settings, forecast), settings.penalties
        highest = max(
            np.abs(week.price).max() + week.reserve_price.max() for week in forecast.weeks
        )
        richest = MWH_PER_MM3_AT_1_KWH_PER_M3 * max(settings.energy_to_sea.values())
        usual = 2 * max(highest * richest, end.max(initial=0.0), 1.0)
        shortfall = given.shortfall_per_mm3 or usual
        return cls(end, shortfall, given.penalty_water_per_mm3 or 5 * max(shortfall, usual))
