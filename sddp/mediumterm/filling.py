"""How full a reservoir that must fill before it releases can be, week by week.

The linear form of that rule is loose between empty and full, and tight within a narrow range. The
range is found by following sampled inflow from today's volumes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sddp.mediumterm.lakes import most_evaporation
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Forecast
from sddp.system.rules.release import outlets
from sddp.system.schema import MM3_PER_M3S_HOUR, MWH_PER_MM3_AT_1_KWH_PER_M3, WEEKS
from solvers.jit import Flags, Floats

_PATHS, _SEED = 200, 0
_MARGIN = 0.01
"""Of the capacity. It keeps the floor clear of today's volume, whose water value is the answer."""


def _sampled(forecast: Forecast) -> Iterator[Floats]:
    rng, inflow = np.random.default_rng(_SEED), np.tile(forecast.last_inflow, (_PATHS, 1))
    for week in forecast.weeks:
        chance = week.inflow.probability
        drawn = rng.choice(len(chance), _PATHS, p=chance)
        inflow = week.inflow.after(drawn, np.minimum(inflow, forecast.inflow_ceiling))
        yield inflow


def inflow_paths(
    settings: CaseSettings, forecast: Forecast, means: Floats, replayed: Forecast | None
) -> Floats:
    """In Mm3, by week, path and reservoir. `means` are in m3/s, by reservoir and series.

    The paths are those that are `replayed`, which may be wetter or drier than any of the
    forecast's, or else a sample of the forecast.
    """
    weeks = [week.inflow.intercept for week in replayed.weeks] if replayed else _sampled(forecast)
    count = len(forecast.inflow_unit)
    return np.array(
        [
            MM3_PER_M3S_HOUR
            * hours.sum()
            * np.c_[inflow[:, :count], np.ones(len(inflow))]
            @ means.T
            for inflow, hours in zip(weeks, settings.horizon.stage_hours, strict=True)
        ]
    )


def _forced_down(s: CaseSettings, name: str, stored: Floats, inflow: Floats) -> Floats:
    """By path: what those above cannot keep from a reservoir in a week. It fills `stored`."""
    lakes, arriving = list(s.reservoirs), inflow.copy()
    for source in (each for each in reversed(s.from_the_sea_up) if each in s.feeding(name)):
        k, targets = lakes.index(source), {r.target for r in s.routes if r.source == source}
        water = stored[:, k] + arriving[:, k]
        stored[:, k] = water.clip(0, s.reservoirs[source].capacity_mm3)
        if len(targets) == 1:
            arriving[:, lakes.index(targets.pop())] += (water - stored[:, k]).clip(0)
    return arriving[:, lakes.index(name)]


def _floor(s: CaseSettings, name: str, inflow: Floats) -> Floats:
    """By week: the least that it holds at the end if it keeps the rule, on the driest path."""
    lake, horizon, paths = s.reservoirs[name], s.horizon, inflow.shape[1]
    lowest = np.full(paths, lake.start_volume)
    above = np.tile([each.start_volume for each in s.reservoirs.values()], (paths, 1))
    floors = []
    for t, own in enumerate(inflow):
        steps = horizon.steps(t)
        if horizon.steady_state and t == horizon.weeks - WEEKS:
            lowest, above = 0 * lowest, 0 * above
        level = float(lake.release_volume(steps).min())
        limits = [np.array(s.flow_limits(route, steps)) for route in outlets(s, name)]
        least, most = sum(limits, np.zeros((2, len(steps)))) @ steps.mm3_per_m3s
        lost = np.array([most_evaporation(each, steps) for each in s.reservoirs.values()])
        water = lowest + _forced_down(s, name, above, own - lost) - least
        if not t:
            water = np.minimum(water, lowest - _MARGIN * lake.capacity_mm3 * (lowest < level))
        highest = steps.lowest(lake.max_volume_mm3, lake.capacity_mm3).min()
        lowest = np.minimum(water, np.maximum(water + least - most, level)).clip(0, highest)
        above *= level > 0
        floors.append(min(lowest.min(), level))
    return np.array(floors)


def _floor_prices(s: CaseSettings, forecast: Forecast, name: str, held: Flags) -> Floats:
    """Per Mm3 and week. Water that is let go too early pays its whole price by the end of the
    weeks in which it is `held`."""
    price = max(forecast.expected_prices[held].max(initial=0.0), 1.0)
    worth = price * MWH_PER_MM3_AT_1_KWH_PER_M3 * max(s.energy_to_sea[name], 0.1)
    left = np.zeros(len(held) + 1)
    for t in reversed(range(len(held))):
        left[t] = held[t] * (left[t + 1] + 1)
    return worth / left[:-1].clip(1)


@dataclass(frozen=True)
class Filling:
    """Each array is by week, and the first two are in Mm3."""

    most: Floats
    """All the water that can have reached the reservoir by the week's end, on the wettest path."""
    floor: Floats
    """What the rule leaves in it on the driest path, up to its level. 0 without the rule."""
    floor_price: Floats
    """Per Mm3 under the floor."""

    @classmethod
    def of(
        cls,
        s: CaseSettings,
        forecast: Forecast,
        name: str,
        inflows: list[Floats],
        under_way: float,
        replayed: bool,
    ) -> "Filling":
        """`inflows` are `inflow_paths` of what can be stored, and of what cannot."""
        feeds = np.array([each == name or each in s.feeding(name, True) for each in s.reservoirs])
        stored = under_way + feeds @ [lake.start_volume for lake in s.reservoirs.values()]
        most = stored + ((inflows[0] + inflows[1]).clip(0) @ feeds).cumsum(axis=0).max(axis=1)
        if s.horizon.steady_state:
            most[-WEEKS:] = np.inf
        floor = _floor(s, name, inflows[0])
        held = floor > 0
        if replayed:
            # A week of a given path must not learn from its price that the lake later runs empty.
            steps = map(s.horizon.steps, range(len(floor)))
            held = np.array([s.reservoirs[name].release_volume(each).min() > 0 for each in steps])
        return cls(most, floor, _floor_prices(s, forecast, name, held))
