"""The constraints of lines and price areas."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression, data, stack
from sddp.model.stage import Stage
from sddp.system.grid import Grid
from sddp.system.hydro import Hydro
from sddp.system.steps import Steps
from sddp.system.watercourse import Watercourse

Located = Iterable[tuple[str | None, Operand]]
"""Amounts by step, each with the `area` key of its part."""
BALANCE = "area_price_per_mwh"
"""By area and step, in MWh, so its shadow price is the cost of one more MWh of demand."""


@dataclass(frozen=True)
class Network:
    """Each expression is by line or area, and step. Power is in MW, and cost for the whole step."""

    forward: Expression
    """What a line takes from its `from` area."""
    backward: Expression
    shed: Expression
    dumped: Expression
    line_cost: Expression
    area_cost: Expression

    @property
    def flow(self) -> Expression:
        return self.forward - self.backward

    @property
    def cost(self) -> Expression:
        """By step."""
        return self.line_cost.sum(0) + self.area_cost.sum(0)


def sum_by_area(grid: Grid, parts: Located, steps: int) -> dict[str, Expression]:
    totals = dict.fromkeys(grid.areas, as_expression(np.zeros(steps)))
    for area, amount in parts:
        totals[grid.area_of(area)] += amount
    return totals


def hydro_output(course: Watercourse, hydro: Hydro) -> list[tuple[str | None, Expression]]:
    """What each station and pump gives its area."""
    return [
        *((course.stations[n].area, o.power - o.condenser_load) for n, o in hydro.stations.items()),
        *((course.pumps[name].area, -load) for name, load in hydro.pumps.items()),
    ]


def thermal_by_area(grid: Grid, quantity: Expression) -> dict[str, Expression]:
    """Sums by step of a quantity that is by thermal unit and step."""
    areas = np.array([grid.area_of(unit.area) for unit in grid.thermal_units.values()], object)
    return {name: quantity[areas == name].sum(0) for name in grid.areas}


def imports(grid: Grid, forward: Expression, backward: Expression) -> dict[str, Expression]:
    """What the lines bring to each area after losses, less what they take from it."""
    net = dict.fromkeys(grid.areas, as_expression(np.zeros(forward.shape[1:])))
    for k, line in enumerate(grid.lines.values()):
        arriving = 1 - line.loss_percent / 100
        net[line.source] = net[line.source] + arriving * backward[k] - forward[k]
        net[line.to] = net[line.to] + arriving * forward[k] - backward[k]
    return net


def add_ramping(
    stage: Stage, name: str, values: Expression, most: Operand, before: Operand | None
) -> None:
    """`values` change by at most `most` into each step. Without `before` the first step is free."""
    most = as_expression(most)
    changes = [("", values[1:] - values[:-1], most[1:])]
    changes += [] if before is None else [("first ", values[0] - before, most[0])]
    for which, change, limit in changes:
        stage.add(change <= limit, f"_{which}ramp up of {name}")
        stage.add(change >= -limit, f"_{which}ramp down of {name}")


def add_line_ramping(
    stage: Stage, grid: Grid, steps: Steps, network: Network, before: Mapping[str, Operand]
) -> None:
    """For steps that follow each other. `before` replaces the tables' `flow_at_start_mw`."""
    for flow, (name, line) in zip(network.flow, grid.lines.items(), strict=True):
        if line.ramp_mw_per_hour is not None:
            earlier = before.get(name, line.flow_at_start_mw)
            add_ramping(stage, f"line {name}", flow, line.ramp_mw_per_hour * steps.hours, earlier)


def _add_shedding(
    stage: Stage, grid: Grid, name: str, demand: Expression
) -> tuple[Expression, Expression]:
    """The shed load and its cost per hour.

    A last resort beyond the demand, dearer than any tier anywhere, meets what a ramp forces an
    area to export. No area can use it to spare another's load.
    """
    area, label = grid.areas[name], f"_shed load of {name}"
    shares = np.array(area.shed_percent)[:, None] / 100
    beyond = stage.control(f"_missing power of {name}", len(demand))
    if demand._columns.size:
        tiers = stage.control(label, (len(shares), len(demand)))
        stage.add(tiers <= shares * (demand + beyond), f"_tiers of {name}")
    else:
        tiers = stage.control(label, upper=shares * data(demand._constant.clip(0), demand._owner))
    dearest = max(other.shed_cost_per_mwh[-1] for other in grid.areas.values())
    return tiers.sum(0) + beyond, np.array(area.shed_cost_per_mwh) @ tiers + 2 * dearest * beyond


def add_network(
    stage: Stage,
    grid: Grid,
    steps: Steps,
    supply: Mapping[str, Operand],
    demand: Mapping[str, Operand],
    profit: bool = False,
) -> Network:
    """The lines, and each area's balance. What `supply` or `demand` leaves out is zero.

    Both are in MW, by step or the same in all, and may be random or hold variables. Supply is all
    that an area makes, less what it pumps or sells; demand is the load that can be shed.
    With `profit` the model maximises, and the balance is negated to keep its shadow price a cost.
    """
    lines, zero = grid.lines.values(), as_expression(np.zeros(len(steps)))
    shape = len(lines), len(steps)
    there, back, toll = np.reshape(
        [(line.capacity_mw, line.reverse_capacity, line.cost_per_mwh) for line in lines], (-1, 3)
    ).T[..., None]
    forward = stage.control("_flow on lines", shape, upper=there)
    backward = stage.control("_reverse flow on lines", shape, upper=back)
    brought = imports(grid, forward, backward)

    load = {name: zero + demand.get(name, 0.0) for name in grid.areas}
    shedding = [_add_shedding(stage, grid, name, load[name]) for name in grid.areas]
    shed, shed_cost = (stack(parts) for parts in zip(*shedding, strict=True))
    dumped = stage.control("_dumped power", shed.shape)
    surplus = stack([brought[name] + supply.get(name, 0.0) - load[name] for name in grid.areas])
    stage.add((surplus + shed - dumped) * (-steps.hours if profit else steps.hours) == 0, BALANCE)

    dump_cost = np.array([[area.dump_cost_per_mwh] for area in grid.areas.values()])
    return Network(
        forward,
        backward,
        shed,
        dumped,
        toll * steps.hours * (forward + backward),
        (shed_cost + dump_cost * dumped) * steps.hours,
    )
