"""The constraints of thermal units, for all of them at once: arrays are by unit and step.

With commitment, output is written as the minimum plus what lies above it, and the start and stop
variables enter every limit that they can tighten. That keeps the relaxation close to the MIP.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression, stack
from sddp.model.stage import Stage
from sddp.system.grid import ThermalUnit
from sddp.system.limits import add_room
from sddp.system.steps import Steps
from solvers.jit import Floats

Units = Mapping[str, ThermalUnit]
RUNNING, STARTS, STOPS = "_thermal units run", "_thermal starts", "_thermal stops"
_INSTANT = 1e-6


@dataclass(frozen=True)
class UnitState:
    """A unit just before the first step. In a relaxed model it may run, start and stop in part."""

    running: float
    output_mw: float
    changes: tuple[tuple[float, float], ...] = ()
    """How many hours ago it started (+1) or stopped (-1), as far as that still matters."""

    def bound_to(self, way: int, least_hours: float, begins: Floats) -> Floats:
        """The share that started (`way` 1) or stopped (-1) too lately to change by each step."""
        share = np.zeros(len(begins))
        for ago, change in self.changes:
            share += max(way * change, 0.0) * (begins + ago < least_hours - _INSTANT)
        return np.minimum(share, self.running if way > 0 else 1 - self.running)


@dataclass(frozen=True)
class Thermal:
    """Each expression is by unit and step."""

    power: Expression
    reserve_up: Expression
    reserve_down: Expression
    running: Expression
    running_cost: Expression
    """Money for the whole step, like `start_cost`."""
    start_cost: Expression
    """Of starts and stops."""

    @property
    def cost(self) -> Expression:
        return self.running_cost + self.start_cost


def by_unit(units: Units, key: str) -> Floats:
    """A column, which broadcasts over the steps. A key that is not given is NaN."""
    return np.array([getattr(unit, key) for unit in units.values()], float).reshape(-1, 1)


def states_at_start(units: Units) -> dict[str, UnitState]:
    """Of the units whose table gives one."""
    states = {}
    for name, unit in units.items():
        if (output := unit.output_at_start_mw) is not None:
            runs, hours = unit.must_run or output > 0, unit.hours_in_state_at_start
            changes = () if hours is None else ((hours, 1.0 if runs else -1.0),)
            states[name] = UnitState(float(runs), output, changes)
    return states


def _prices(units: Units, given: Mapping[str, Operand] | None) -> Operand:
    if not given:
        return by_unit(units, "cost_per_mwh")
    row = as_expression([0.0])
    return stack([row + given.get(name, unit.cost_per_mwh) for name, unit in units.items()])


def running_cost(
    units: Units,
    steps: Steps,
    power: Expression,
    running: Expression,
    cost_per_mwh: Mapping[str, Operand] | None = None,
) -> Expression:
    """For the whole step. `cost_per_mwh` replaces the tables' for the units that it names."""
    idling = by_unit(units, "running_cost_per_hour") * running
    return (power * _prices(units, cost_per_mwh) + idling) * steps.hours


def start_cost(units: Units, starts: Expression, stops: Expression) -> Expression:
    return by_unit(units, "start_cost") * starts + by_unit(units, "stop_cost") * stops


def ceiling(units: Units, running: Expression, *switches: tuple[Expression, Floats]) -> Expression:
    """The most that the units can give. Each of `switches` is a start or a stop, with the lower
    limit that holds beside it."""
    top = by_unit(units, "capacity_mw")
    return sum((-(top - most) * switch for switch, most in switches), top * running)


def _add_reserve(
    stage: Stage, name: str, most: Floats, steps: Steps, left: Floats | float = 1.0
) -> Expression:
    """Only the units that can hold reserve get variables."""
    holders = np.flatnonzero(most)
    if not len(holders):
        return as_expression(np.zeros((len(most), len(steps))))
    held = stage.control(
        f"_thermal reserve {name}", (len(holders), len(steps)), upper=(most * left)[holders]
    )
    return held[np.maximum(np.cumsum(most > 0) - 1, 0)] * (most > 0)


def add_linear_thermal(
    stage: Stage,
    units: Units,
    steps: Steps,
    reserves: bool = False,
) -> Thermal:
    """Any output up to the capacity."""
    shape, must = (len(units), len(steps)), by_unit(units, "must_run")
    top, least, price = (
        np.reshape([steps.limit(getattr(unit, key), 0.0) for unit in units.values()], shape)
        for key in ("capacity_mw", "min_output_mw", "cost_per_mwh")
    )
    least, most = must * least, reserves * by_unit(units, "max_reserve_mw")
    left = np.reshape([unit.available(steps) for unit in units.values()], shape)
    power = stage.control("_thermal power", shape, lower=least * left, upper=top * left)
    up, down = (_add_reserve(stage, name, most, steps, left) for name in ("up", "down"))
    if (holds := most[:, 0] > 0).any():
        add_room(stage, "thermal units", power, (up, down), least * left, top * left, holds)
    running = must * left * (top > 0) + (1 - must) / np.where(top > 0, top, 1.0) * power
    cost = (power * price + by_unit(units, "running_cost_per_hour") * running) * steps.hours
    return Thermal(power, up, down, running, cost, as_expression(np.zeros(shape)))


def _add_minimum_time(
    stage: Stage, name: str, changes: Expression, state: Expression, least: Floats, steps: Steps
) -> None:
    """A change within the last `least` hours means that the unit is still in the new state."""
    begins, now = np.cumsum(steps.hours) - steps.hours, np.arange(len(steps))
    for hours in np.unique(least):
        first = np.minimum(np.searchsorted(begins, begins - hours + _INSTANT), now)
        window = now[:, None] - np.arange((now - first).max() + 1)
        group, inside = np.flatnonzero(least == hours), window >= first[:, None]
        recent = (changes[group][:, np.maximum(window, 0)] * inside).sum(-1)
        stage.add(recent <= state[group], f"_minimum {name} time of {hours} hours")


def add_status(
    stage: Stage,
    units: Units,
    steps: Steps,
    before: Mapping[str, UnitState],
    free_first_step: bool = False,
    whole: bool = True,
    gradual: bool = False,
) -> tuple[Expression, Expression, Expression]:
    """Whether each unit runs, with a first column for the time before, and its starts and stops.

    A unit that `before` leaves out begins as it is in the first step, unless `free_first_step`.
    With `gradual` a stop takes a whole step, so it comes in the step before an outage.
    """
    shape, begins = (len(units), len(steps)), np.cumsum(steps.hours) - steps.hours
    lower = by_unit(units, "must_run") + np.zeros(len(steps) + 1)
    upper, may_change, on, off = np.ones_like(lower), np.ones(shape), *np.zeros((2, *shape))
    for g, (name, unit) in enumerate(units.items()):
        if state := before.get(name):
            lower[g, 0] = upper[g, 0] = state.running
            on[g] = state.bound_to(1, unit.min_up_hours, begins)
            off[g] = state.bound_to(-1, unit.min_down_hours, begins)
        else:
            may_change[g, 0] = free_first_step
        if unit.out:
            out = np.append(False, unit.always_available(steps) < 1)
            out[:-1] |= gradual & out[1:]
            # An outage goes before must_run and the minimum up time, but not the down time.
            stopped = np.maximum.accumulate(np.where(np.diff(1 * out) > 0, begins, -np.inf))
            resting = (begins < stopped + unit.min_down_hours - _INSTANT) | (off[g] > 0)
            lower[g, 1:] *= ~(out[1:] | resting)
            upper[g, 1:] *= ~out[1:]
            on[g] *= np.cumprod(~out[1:])
            if not state:
                lower[g, 0], upper[g, 0] = lower[g, 0] * ~out[1], upper[g, 0] * ~out[0]
    status = stage.control(RUNNING, lower=lower, upper=upper, integer=whole)
    starts, stops = (stage.control(name, upper=may_change) for name in (STARTS, STOPS))
    running = status[:, 1:]
    stage.add(running - status[:, :-1] == starts - stops, "_thermal status")
    _add_minimum_time(stage, "up", starts, running - on, by_unit(units, "min_up_hours"), steps)
    standing = 1 - running - off
    _add_minimum_time(stage, "down", stops, standing, by_unit(units, "min_down_hours"), steps)
    return status, starts, stops


def _step_limits(units: Units, steps: Steps) -> tuple[Floats, Floats, Floats, Floats]:
    """In MW: the ramps up and down into each step, and the most after a start and before a stop."""
    least, top = by_unit(units, "min_output_mw"), by_unit(units, "capacity_mw")
    rise, fall = (by_unit(units, key) * steps.hours for key in ("ramp_up", "ramp_down"))
    first, last = (
        np.clip(np.where(np.isnan(given), ramp, given), least, top)
        for given, ramp in (
            (by_unit(units, "max_start_output_mw"), rise),
            (by_unit(units, "max_stop_output_mw"), fall),
        )
    )
    out = np.reshape([unit.always_available(steps) < 1 for unit in units.values()], last.shape)
    return rise, fall, first, np.where(out, top, last)


def add_committed_thermal(
    stage: Stage,
    units: Units,
    steps: Steps,
    before: Mapping[str, UnitState],
    reserves: bool = False,
    response_hours: float = 1.0,
    cost_per_mwh: Mapping[str, Operand] | None = None,
    whole: bool = True,
) -> Thermal:
    """On or off in each step, or in part unless `whole`. One that `before` lacks begins freely.

    Reserve must be reachable within `response_hours`, and within the step, beside the planned ramp.
    """
    least, top = by_unit(units, "min_output_mw"), by_unit(units, "capacity_mw")
    span = top - least
    status, starts, stops = add_status(stage, units, steps, before, whole=whole)
    running, ran = status[:, 1:], status[:, :-1]

    lower, upper = np.zeros(status.shape), span + np.zeros(status.shape)
    for g, name in enumerate(units):
        if state := before.get(name):
            over = state.output_mw - least[g, 0] * state.running
            lower[g, 0] = upper[g, 0] = np.clip(over, 0, span[g, 0] * state.running)
    level = stage.control("_thermal power above the minimum", lower=lower, upper=upper)
    above, earlier = level[:, 1:], level[:, :-1]
    most = reserves * np.minimum(by_unit(units, "max_reserve_mw"), span)
    up, down = (_add_reserve(stage, name, most, steps) for name in ("up", "down"))

    rise, fall, first, last = _step_limits(units, steps)
    power = least * running + above
    following = np.minimum(np.arange(len(steps)) + 1, len(steps) - 1)
    next_stop = stops[:, following] * (following > np.arange(len(steps)))
    # A unit that cannot start and stop around one step has both limits in one row.
    lasts = by_unit(units, "min_up_hours") > steps.hours + _INSTANT
    highest = ceiling(units, running, (starts, first), (lasts * next_stop, last[:, following]))
    stage.add(power + up <= highest, "_room above thermal units")
    brief = ~lasts & (last < top)[:, following] & (following > np.arange(len(steps)))
    before_stop = ceiling(units, running, (next_stop, last[:, following]))
    stage.add((power + up - before_stop)[brief] <= 0, "_thermal output before a stop")
    at_once = ceiling(units, ran[:, :1], (stops[:, :1], last[:, :1]))
    stage.add(least * ran[:, :1] + earlier[:, :1] <= at_once, "_thermal output before the start")

    holds = most[:, 0] > 0
    stage.add((above - down)[holds] >= 0, "_room below thermal units")
    capped = holds & (most < span)[:, 0]
    stage.add((most * running - up)[capped] >= 0, "_thermal reserve up while running")
    stage.add((most * running - down)[capped] >= 0, "_thermal reserve down while running")

    slowness = np.maximum(steps.hours / response_hours, 1.0)
    widest = span + most * (slowness - 1)
    for name, ramp, change, runs, switch, edge in (
        ("up", rise, above - earlier + slowness * up, running, starts, first),
        ("down", fall, earlier - above + slowness * down, ran, stops, last),
    ):
        limit = np.minimum(ramp, widest) * (runs - switch) + (edge - least) * switch
        stage.add((limit - change)[ramp < widest] >= 0, f"_thermal ramp {name}")

    cost = running_cost(units, steps, power, running, cost_per_mwh)
    return Thermal(power, up, down, running, cost, start_cost(units, starts, stops))
