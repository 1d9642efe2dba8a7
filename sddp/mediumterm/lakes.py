"""What a reservoir must give up in a stage: its evaporation, and its minimum outflow."""

from dataclasses import dataclass, replace

import numpy as np

from sddp.mediumterm.parts import Lake
from sddp.mediumterm.settings import CaseSettings
from sddp.model.expression import Expression, as_expression, stack
from sddp.model.stage import Stage
from sddp.system.hydro import Boundary, Hydro
from sddp.system.steps import Steps, shortfall

_MM3_PER_MM_KM2 = 1e-3


@dataclass(frozen=True)
class Evaporation:
    given: Boundary
    """With the loss taken from the inflow."""
    invented: Expression
    """Penalty water in Mm3, by reservoir: what should evaporate from a lake that has run dry."""


def _mm3_per_km2(lake: Lake, steps: Steps) -> float:
    return float(_MM3_PER_MM_KM2 * steps.limit(lake.evaporation_mm_per_day, 0.0) @ steps.hours / 24)


def most_evaporation(lake: Lake, steps: Steps) -> float:
    """In Mm3: what it loses if it is full."""
    return max(_mm3_per_km2(lake, steps), 0.0) * lake.surface_km2[-1] if lake.surface_km2 else 0.0


def add_evaporation(stage: Stage, s: CaseSettings, steps: Steps, given: Boundary) -> Evaporation:
    """The surface is that at the mean of the stage's first and last volume."""
    nothing = [as_expression(0.0)] * len(s.reservoirs)
    lost, invented, inflow = list(nothing), list(nothing), dict(given.inflow)
    span, drought = steps.mm3_per_m3s.sum(), dict(given.drought)
    for k, (name, lake) in enumerate(s.reservoirs.items()):
        if lake.evaporation_mm_per_day is None or not lake.surface_km2:
            continue
        depth = _mm3_per_km2(lake, steps)
        empty, full = lake.surface_km2[0], lake.surface_km2[-1]
        lost[k] = as_expression(depth * (empty if lake.capacity_mm3 else (empty + full) / 2))
        most = float(lost[k].constant[0, 0])
        if lake.capacity_mm3 and full > empty:
            filling = (given.end_volume[name] + given.start_volume[name]) / (2 * lake.capacity_mm3)
            lost[k] = lost[k] + depth * (full - empty) * filling
            # A shallow pool can lose more than it holds.
            most += max(depth * (full - empty) / 2 - lake.capacity_mm3, 0.0)
        if most > 0:
            invented[k] = stage.control(f"_penalty water for the evaporation of {name}", upper=most)
        inflow[name] = (invented[k] - lost[k]) / span + inflow.get(name, 0.0)
        drought[name] = most_evaporation(lake, steps) / span + drought.get(name, 0.0)
    if any(lake.evaporation_mm_per_day is not None for lake in s.reservoirs.values()):
        stage.record("evaporation_mm3", stack(lost))
    return Evaporation(replace(given, inflow=inflow, drought=drought), stack(invented))


def add_minimum_outflows(stage: Stage, s: CaseSettings, steps: Steps, hydro: Hydro) -> Hydro:
    """What they lack is added to the `shortfall`."""
    least = {n: lake.min_outflow_m3s for n, lake in s.reservoirs.items() if lake.min_outflow_m3s}
    if not least:
        return hydro
    outflow = dict.fromkeys(s.reservoirs, as_expression(np.zeros(len(steps))))
    for route in s.downhill:
        outflow[route.source] += hydro.flow[route]
    stage.record("outflow_m3s", stack(list(outflow.values())))
    lacking = [
        shortfall(stage, f"outflow of {name}", outflow[name], steps.limit(value, 0.0))
        for name, value in least.items()
    ]
    return replace(hydro, shortfall=hydro.shortfall + stack(lacking).sum(0) @ steps.mm3_per_m3s)
