"""How much a reservoir can pass on while it stays at a level, in a form that an LP can hold.

That is max(start + arrival - level, 0), which is convex. The least concave function above it, for
any start and arrival up to their largest, is the lower of two planes.
"""

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression, stack
from sddp.model.stage import Stage
from sddp.system.hydro import Boundary, Hydro, largest_spills
from sddp.system.parts import SEA
from sddp.system.steps import Steps
from sddp.system.watercourse import Route, Watercourse


def surplus_planes(
    start: Operand, top: float, arrival: Expression, most: float, level: float
) -> Expression:
    """Both hold for a start from 0 to `top` and an arrival from 0 to `most`, all in Mm3."""
    if_wet, if_full, if_both = (max(water - level, 0.0) for water in (most, top, top + most))
    filling = as_expression(start) * (1 / top if top else 0.0)
    wetness = arrival * (1 / most if most else 0.0)
    return stack(
        [
            if_full * filling + (if_both - if_full) * wetness,
            if_wet * wetness + (if_both - if_wet) * filling,
        ]
    )


class Supply:
    """The water that each reservoir has in a stage, and the most that it can have, in Mm3."""

    def __init__(self, course: Watercourse, steps: Steps, given: Boundary) -> None:
        self._steps, self._given = steps, given
        self._span = float(steps.mm3_per_m3s.sum())
        lakes = course.reservoirs
        self.top = {n: given.highest_start.get(n, lake.capacity_mm3) for n, lake in lakes.items()}
        self.crest = {
            name: float(steps.lowest(lake.max_volume_mm3, lake.capacity_mm3).min())
            for name, lake in lakes.items()
        }
        self.most = {name: self._span * given.flood.get(name, 0.0) for name in lakes}
        """That can arrive."""

        def capacity(route: Route) -> float:
            return float(course.flow_limits(route, steps)[1] @ steps.mm3_per_m3s)

        for route in (route for route in course.routes if route.kind == "pump"):
            self.most[route.target] += capacity(route)
        for name in reversed(course.from_the_sea_up):
            water, ways = self.top[name] + self.most[name], dict[str, float]()
            passing = self._span * given.flood.get(name, 0.0) * (name in given.unstorable_inflow)
            spill = max(water - self.crest[name], 0.0) + passing
            for route in (r for r in course.downhill if r.source == name and r.target != SEA):
                widest = spill if route.kind == "spill" else capacity(route)
                ways[route.target] = ways.get(route.target, 0.0) + widest
            for target, widest in ways.items():
                self.most[target] += min(widest, water)

    def can_fill(self, name: str) -> bool:
        return self.top[name] + self.most[name] > self.crest[name]

    def _total(self, flow: Operand, name: str) -> Expression:
        """Raised by as much as the inflow can be below zero."""
        raised = as_expression(flow) + np.full(len(self._steps), self._given.drought.get(name, 0.0))
        return raised @ self._steps.mm3_per_m3s

    def unstorable(self, name: str) -> Operand:
        passing = self._given.unstorable_inflow
        return self._total(passing[name], name) if name in passing else 0.0

    def arrival(self, hydro: Hydro, name: str) -> Expression:
        """Of all that can be stored."""
        return self._total(hydro.arrival[name] + self._given.inflow.get(name, 0.0), name)

    def surplus(self, name: str, arrival: Expression, level: float) -> Expression:
        most = self.most[name] + self._span * self._given.drought.get(name, 0.0)
        return surplus_planes(self._given.start_volume[name], self.top[name], arrival, most, level)


def tempting_spills(course: Watercourse, steps: Steps) -> list[Route]:
    """Those that can gain something before their reservoir is full: they take water past a limit
    to another reservoir, or keep a level from rising. A month is too long to say when a lake is
    full, so there every spillway is a gate."""
    if steps.parallel:
        return []
    found = []
    for spill in (r for r in course.routes if r.kind == "spill" and r.name in course.storages):
        lake, way = course.reservoirs[spill.name], (spill.source, spill.target, spill.travel_hours)
        has_gate = any(
            route.kind in ("bypass", "waterway")
            and (route.source, route.target, route.travel_hours) == way
            and not course.part_of(route).has_flow_rules
            and np.isinf(course.flow_limits(route, steps)[1]).all()
            for route in course.routes
        )
        ruled = lake.has_flow_rules or lake.max_level_rise_m_per_day is not None
        if ruled or (spill.target != SEA and (lake.holds_water or not has_gate)):
            found.append(spill)
    return found


def never_spilling(course: Watercourse, steps: Steps, given: Boundary) -> list[Route]:
    """The tempting spills of the reservoirs that cannot fill in these steps."""
    routes = tempting_spills(course, steps)
    supply = Supply(course, steps, given) if routes else None
    return [route for route in routes if supply and not supply.can_fill(route.name)]


def forbid_spill(
    stage: Stage, given: Boundary, hydro: Hydro, spill: Route, allowed: Operand = 0.0
) -> None:
    """But for what is `allowed`, and for the inflow that cannot be stored."""
    most = as_expression(allowed)
    if spill.name in given.unstorable_inflow:
        most = most + given.unstorable_inflow[spill.name] + given.drought.get(spill.name, 0.0)
    stage.add(hydro.flow[spill] <= most, f"_spill of {spill.name}")


def bound_spill(
    stage: Stage, course: Watercourse, steps: Steps, given: Boundary, hydro: Hydro
) -> None:
    """For a model without binaries. Releasing nothing but what overflows stays feasible."""
    if not (routes := tempting_spills(course, steps)):
        return
    supply, largest = Supply(course, steps, given), largest_spills(course, steps, given)
    for route in routes:
        name, spill = route.name, hydro.flow[route]
        if not supply.can_fill(name):
            forbid_spill(stage, given, hydro, route)
            continue
        stage.add(spill <= largest[name], f"_spill of {name}")
        surplus = supply.surplus(name, supply.arrival(hydro, name), supply.crest[name])
        stage.add(
            spill @ steps.mm3_per_m3s <= surplus + supply.unstorable(name), f"_overflow of {name}"
        )
