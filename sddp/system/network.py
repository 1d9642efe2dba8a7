"""The constraints of lines and price areas."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression, data, stack
from sddp.model.stage import Stage
from sddp.system.grid import Grid, Line
from sddp.system.hydro import Hydro
from sddp.system.limits import add_ramping
from sddp.system.steps import Steps
from sddp.system.watercourse import Watercourse
from solvers.jit import Floats

Flows = tuple[Expression, Expression]
"""Forward and backward, by line and step."""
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
    shed_cost: Expression
    dump_cost: Expression

    @property
    def area_cost(self) -> Expression:
        return self.shed_cost + self.dump_cost

    @property
    def flow(self) -> Expression:
        return self.forward - self.backward

    @property
    def cost(self) -> Expression:
        """By step."""
        return self.line_cost.sum(0) + self.area_cost.sum(0)


@dataclass(frozen=True)
class OneWay:
    """The lines that have a binary direction, which is 1 for forward, by line and step."""

    forward: Expression
    backward: Expression
    direction: Expression


def _by_line(grid: Grid, key: str) -> Floats:
    return np.array([getattr(line, key) for line in grid.lines.values()], float).reshape(-1, 1)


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


def imports(
    grid: Grid, forward: Expression, backward: Expression, lossy: Flows | None = None
) -> dict[str, Expression]:
    """What the lines bring to each area after losses, less what they take from it. The losses are
    those of the flows `lossy` if they are given."""
    net = dict.fromkeys(grid.areas, as_expression(np.zeros(forward.shape[1:])))
    there, back = lossy or (forward, backward)
    for k, line in enumerate(grid.lines.values()):
        flow, loss = forward[k] - backward[k], line.loss_percent / 100
        net[line.source] = net[line.source] - flow - loss * back[k]
        net[line.to] = net[line.to] + flow - loss * there[k]
    return net


def burnt(grid: Grid, forward: Floats, backward: Floats) -> Floats:
    """By area: what is lost by sending power both ways at once. It is really dumped."""
    lost = {name: np.zeros(forward.shape[1:]) for name in grid.areas}
    for line, both in zip(grid.lines.values(), np.minimum(forward, backward), strict=True):
        for area in (line.source, line.to):
            lost[area] += line.loss_percent / 100 * both
    return np.array(list(lost.values()))


def add_one_way(stage: Stage, grid: Grid, network: Network) -> OneWay:
    """Where dumping costs, a line with losses would be run both ways to be rid of a surplus."""

    def tempts(line: Line) -> bool:
        dear = any(grid.areas[area].dump_cost_per_mwh for area in (line.source, line.to))
        return dear and bool(line.loss_percent and line.capacity_mw and line.reverse_capacity)

    chosen = np.array([tempts(line) for line in grid.lines.values()], bool)
    forward, backward = network.forward[chosen], network.backward[chosen]
    there, back = (_by_line(grid, key)[chosen] for key in ("capacity_mw", "reverse_capacity"))
    direction = stage.control("_direction of lines", forward.shape, upper=1, integer=True)
    stage.add(forward <= there * direction, "_flow in the direction")
    stage.add(backward <= back * (1 - direction), "_flow against the direction")
    return OneWay(forward, backward, direction)


def add_line_ramping(
    stage: Stage, grid: Grid, steps: Steps, network: Network, before: Mapping[str, Operand]
) -> None:
    """For steps that follow each other. `before` replaces the tables' `flow_at_start_mw`."""
    for flow, (name, line) in zip(network.flow, grid.lines.items(), strict=True):
        if line.ramp_mw_per_hour is not None:
            earlier = before.get(name, line.flow_at_start_mw)
            trip = line.goes_out(steps) * (line.capacity_mw + line.reverse_capacity)
            most = line.ramp_mw_per_hour * steps.hours + trip
            add_ramping(stage, f"line {name}", flow, most, earlier)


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
    if demand.columns.size:
        tiers = stage.control(label, (len(shares), len(demand)))
        stage.add(tiers <= shares * (demand + beyond), f"_tiers of {name}")
    else:
        tiers = stage.control(label, upper=shares * data(demand.constant.clip(0), demand.owner))
    dearest = max(other.shed_cost_per_mwh[-1] for other in grid.areas.values())
    return tiers.sum(0) + beyond, np.array(area.shed_cost_per_mwh) @ tiers + 2 * dearest * beyond


def add_network(
    stage: Stage,
    grid: Grid,
    steps: Steps,
    supply: Mapping[str, Operand],
    demand: Mapping[str, Operand],
    profit: bool = False,
    lossy: Flows | None = None,
) -> Network:
    """The lines, and each area's balance. What `supply` or `demand` leaves out is zero.

    Both are in MW, by step or the same in all, and may be random or hold variables. Supply is all
    that an area makes, less what it pumps or sells; demand is the load that can be shed.
    With `profit` the model maximises, and the balance is negated to keep its shadow price a cost.
    `lossy` is that of `imports`.
    """
    shape, zero = (len(grid.lines), len(steps)), as_expression(np.zeros(len(steps)))
    there, back = (
        np.reshape([steps.limit(getattr(line, key), 0.0) for line in grid.lines.values()], shape)
        for key in ("capacity_mw", "reverse_capacity")
    )
    toll = _by_line(grid, "cost_per_mwh")
    left = np.reshape([line.available(steps) for line in grid.lines.values()], shape)
    forward = stage.control("_flow on lines", shape, upper=there * left)
    backward = stage.control("_reverse flow on lines", shape, upper=back * left)
    brought = imports(grid, forward, backward, lossy)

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
        shed_cost * steps.hours,
        dump_cost * dumped * steps.hours,
    )
