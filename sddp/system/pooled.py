"""A relaxation of a linear watercourse, with a few rows for all the steps of a stage.

Every row is a sum, with weights of one sign, of rows that `add_watercourse` writes, or is implied
by such a sum. So whatever the watercourse can do, this can do too, and earns as much by it.

Stations and pumps keep a column for each step, as bounds cost the simplex little. A reservoir has
one water balance, and a head two rows for each class of steps.
"""

from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression
from sddp.model.stage import Stage
from sddp.system.curves import linear_modes
from sddp.system.hydro import Boundary, Hydro, largest_spills
from sddp.system.rules.overflow import Supply, never_spilling, tempting_spills
from sddp.system.schema import MW_PER_M3S_AT_1_KWH_PER_M3
from sddp.system.stations import Operation
from sddp.system.steps import Steps
from sddp.system.watercourse import Route, Watercourse
from solvers.jit import Floats, Ints


@dataclass(frozen=True)
class Classes:
    """How the steps are pooled."""

    member: Ints
    """By step: its class."""
    worth: Floats
    """By step: a positive weight."""
    proportional: bool
    """A MW earns in proportion to `worth` whatever happens, so a class needs only its mean."""

    @property
    def weights(self) -> Floats:
        """By class and step. Each row sums to one."""
        table = (self.member == np.unique(self.member)[:, None]) * self.worth
        return table / table.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class _Water:
    """What a route takes, in Mm3, in each of some runs of steps. When in a run is left open."""

    amount: Expression
    first: Ints
    last: Ints

    def by_step(self, steps: Steps) -> Expression:
        """In m3/s, as late as it can be, which is when spill costs least."""
        place = self.last[:, None] == np.arange(len(steps))
        return self.amount @ (place / steps.mm3_per_m3s)


class _Pooled:
    def __init__(
        self, stage: Stage, course: Watercourse, steps: Steps, given: Boundary, classes: Classes
    ) -> None:
        self.stage, self.course, self.steps, self.given = stage, course, steps, given
        self.classes, self.mm3 = classes, steps.mm3_per_m3s
        self.zero = as_expression(np.zeros(len(steps)))
        self.water: dict[Route, _Water] = {}
        self.lack: Operand = 0.0
        self.least = {
            name: steps.highest(lake.min_volume_mm3, 0.0)
            for name, lake in course.reservoirs.items()
        }

    def each_step(self, route: Route, flow: Expression) -> None:
        every = np.arange(len(self.steps), dtype=np.int32)
        self.water[route] = _Water(flow * self.mm3, every, every)

    def minimum(self, name: str, amount: Expression, least: Floats) -> None:
        if total := float(least @ self.mm3):
            lacking = self.stage.control(f"_shortfall of {name}", (), upper=total)
            self.stage.add(amount + lacking >= total, f"_minimum {name}")
            self.lack = lacking + self.lack

    def free_route(self, route: Route, most: Floats) -> None:
        """The first step stands alone where it can save a reservoir that starts too low."""
        apart = route.target in self.least and self.least[route.target][0] > 0
        first = np.arange(min(1 + apart, len(self.steps)), dtype=np.int32)
        upper = np.add.reduceat(most * self.mm3, first)
        amount = self.stage.control(f"_{route.kind} {route.name}", upper=upper)
        self.water[route] = _Water(amount, first, np.append(first[1:], len(self.steps)) - 1)

    def most_volume(self, name: str, share: Floats) -> Expression:
        """At least the start volume plus so much of each step's net gain, for each row of `share`.
        A row must not rise from step to step."""
        given = self.given
        inflow = as_expression(given.inflow.get(name, 0.0)) + given.unstorable_inflow.get(name, 0.0)
        volume = as_expression(given.start_volume[name]) + inflow * (share @ self.mm3)
        for route, water in self.water.items():
            if route.target == name:
                volume = volume + share[:, water.first] @ water.amount
            if route.source == name:
                volume = volume - share[:, water.last] @ water.amount
        return volume

    def segments(self, name: str) -> dict[str, tuple[Expression, Floats]]:
        """By reservoir: how much of each segment of the curve runs, by step, and its MW."""
        stage, station, steps = self.stage, self.course.stations[name], self.steps
        limit, available = station.discharge_limit(steps), station.available(steps)
        found, total, running = {}, self.zero, self.zero
        for mode in linear_modes(station, False):
            upper = np.minimum(limit[:, None] / mode.discharge, available[:, None])
            used = stage.control(f"_segments of {name} from {mode.source}", upper=upper)
            flow = used @ np.diff(mode.discharge, prepend=0.0)
            key = "station", name, mode.source
            route = next(r for r in self.course.routes if (r.kind, r.name, r.source) == key)
            self.each_step(route, flow)
            found[mode.source] = used, np.diff(mode.power, prepend=0.0)
            total, running = total + flow, running + used[:, 0]
        weights = self.classes.weights
        if len(found) > 1:
            stage.add(weights @ running <= weights @ available, f"_one mode of {name}")
        if len(found) > 1 or (used.shape[1] > 1 and (limit < station.full_discharge).any()):
            stage.add(weights @ total <= weights @ limit, f"_maximum discharge of {name}")
        least = steps.limit(station.min_discharge_m3s, 0.0)
        self.minimum(f"discharge of {name}", total @ self.mm3, least)
        return found

    def power(self, name: str, source: str, used: Expression, mw: Floats) -> Expression:
        if (name, source) not in self.course.variable_heads:
            return used @ mw
        head, stage, classes = self.course.head(name, source), self.stage, self.classes
        power = used @ (head.ends[0] * mw)
        if len(head.ends) == 1:
            return power
        label, weights = f"{name} from {source}", classes.weights
        edges, rise = head.rise(False)
        top = int(rise.argmax()) + 1  # a level may be flat from there on
        edges, rise = edges[:top], rise[:top]
        shape = len(weights), len(mw), len(rise) - 1
        layers = stage.control(f"_layers of {label}", shape, upper=np.diff(rise))
        # A step's gain counts in full in the mean volume of later steps, and by half in its own.
        share = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1] - weights / 2
        volume = self.most_volume(source, share)
        needed = (layers * (np.diff(edges) / np.diff(rise))).sum(-1)
        stage.add(needed <= volume[:, None], f"_volume under {label}")
        high = layers.sum(-1)
        stage.add(high <= weights @ used, f"_head of {label}")
        if classes.proportional:
            return power + high[classes.member] @ (np.ptp(head.ends) * mw)
        by_step = stage.control(f"_high head of {label}", used.shape, upper=1)
        stage.add(weights @ by_step == high, f"_steps of {label}")
        return power + by_step @ (np.ptp(head.ends) * mw)

    def operation(self, name: str, power: Expression) -> Operation:
        zero = self.zero
        discharge = {
            route.source: water.by_step(self.steps)
            for route, water in self.water.items()
            if (route.kind, route.name) == ("station", name)
        }
        return Operation(discharge, power, zero, zero, zero, zero, zero, zero, zero, {}, zero, zero)

    def balance(self, name: str) -> None:
        stage, given, lake = self.stage, self.given, self.course.reservoirs[name]
        span, nothing = self.mm3.sum(), as_expression(0.0)
        leaving = sum((w.amount.sum() for r, w in self.water.items() if r.source == name), nothing)
        arriving = sum(w.amount.sum() for r, w in self.water.items() if r.target == name)
        unstorable = span * given.unstorable_inflow.get(name, 0.0)
        gain = arriving + span * given.inflow.get(name, 0.0) + unstorable - leaving
        if not lake.capacity_mm3:
            stage.add(gain == 0, f"_water balance of {name}")
            return
        end, least = given.end_volume[name], self.least[name]
        stage.add(end == given.start_volume[name] + gain, f"_water balance of {name}")
        highest = self.steps.lowest(lake.max_volume_mm3, lake.capacity_mm3)
        stage.add(end <= highest[-1], f"_maximum volume of {name}")
        if name in given.unstorable_inflow:
            stage.add(leaving >= unstorable, f"_unstorable inflow of {name}")
        if least.any():
            lacking = stage.control(f"_shortfall of volume of {name}", (), upper=least.max())
            turns = np.diff(least, prepend=0.0) != 0
            turns[:-1] |= np.diff(least) != 0
            at = np.flatnonzero(turns[:-1] & (least[:-1] > 0))
            if len(at):
                volume = self.most_volume(name, np.tri(len(least))[at])
                stage.add(volume + lacking >= least[at], f"_minimum volume in {name}")
            stage.add(end + lacking >= least[-1], f"_minimum volume of {name}")
            self.lack = lacking + self.lack

    def bound_spill(self, hydro: Hydro, routes: list[Route]) -> None:
        supply = Supply(self.course, self.steps, self.given)
        for route in routes:
            name, surplus = route.name, as_expression(0.0)
            if supply.can_fill(name):
                surplus = supply.surplus(name, supply.arrival(hydro, name), supply.crest[name])
            most = surplus + supply.unstorable(name)
            self.stage.add(self.water[route].amount.sum() <= most, f"_overflow of {name}")


def add_pooled_watercourse(
    stage: Stage,
    course: Watercourse,
    steps: Steps,
    given: Boundary,
    classes: Classes,
    bounded_spill: bool,
) -> Hydro:
    """Its powers are by step. Its flows are right only in sum, and it has no volumes.

    Inflow must be the same in all steps, and no water may take time on its way.
    """
    pooled, pumps = _Pooled(stage, course, steps, given, classes), {}
    segments = {name: pooled.segments(name) for name in course.stations}
    tempting = tempting_spills(course, steps) if bounded_spill else []
    largest = largest_spills(course, steps, given) if tempting else {}
    filling = set(tempting) - set(never_spilling(course, steps, given))
    for route in (route for route in course.routes if route.kind != "station"):
        least, most = course.flow_limits(route, steps)
        if route.kind == "pump":
            flow = stage.control(f"_pump {route.name}", upper=most)
            pooled.each_step(route, flow)
            pumps[route.name] = -MW_PER_M3S_AT_1_KWH_PER_M3 * route.energy_kwh_per_m3 * flow
        else:
            pooled.free_route(route, largest[route.name] if route in filling else most)
        pooled.minimum(f"{route.kind} {route.name}", pooled.water[route].amount.sum(), least)
    stations = {}
    for name, own in segments.items():
        powers = (pooled.power(name, source, *own[source]) for source in own)
        stations[name] = pooled.operation(name, sum(powers, pooled.zero))
    for name in course.reservoirs:
        pooled.balance(name)
    flows = {route: water.by_step(steps) for route, water in pooled.water.items()}
    arrivals = {
        name: sum((flow for route, flow in flows.items() if route.target == name), pooled.zero)
        for name in course.reservoirs
    }
    pumping, lack = sum(pumps.values(), pooled.zero), as_expression(pooled.lack)
    hydro = Hydro({}, flows, stations, pumps, pumping, lack, arrivals, as_expression(0.0))
    pooled.bound_spill(hydro, tempting)
    return hydro
