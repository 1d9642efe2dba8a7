"""The constraints of a power station.

In each step the station runs a mix of operating points. The weights of a mode's points sum to the
share of the step that it is in that mode. The detailed model makes those shares binary, which is
the convex-hull form: its relaxation is as tight as one step's can be.
"""

from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression, stack
from sddp.model.stage import Stage
from sddp.system.curves import Mode, detailed_modes, linear_modes
from sddp.system.parts import Station
from sddp.system.steps import Steps, before, shortfall


@dataclass(frozen=True)
class Operation:
    """Each expression is by step."""

    discharge: dict[str, Expression]
    """By the reservoir that it draws from."""
    power: Expression
    reserve: Expression
    running: Expression
    start_cost: Expression
    shortfall: Expression


def _mix(weights: list[Expression], modes: list[Mode], quantity: str) -> Expression:
    parts = [weight @ getattr(mode, quantity) for weight, mode in zip(weights, modes, strict=True)]
    return sum(parts[1:], parts[0])


def _linear_reserve(stage: Stage, name: str, station: Station, power: Expression) -> Expression:
    """Room to go up, and limit (3.1) of the thesis, which also leaves room to go down."""
    least = min(station.unit_curve(source)[1][0] for source in station.sources)
    top = station.max_reserve_mw
    reserve = stage.control(f"_reserve of {name}", len(power), upper=top)
    stage.add(power + reserve <= station.capacity_mw, f"_room above {name}")
    stage.add(reserve <= top / (least + top) * power, f"_room below {name}")
    return reserve


def needs_commitment(station: Station, reserves: bool) -> bool:
    """Whether the detailed model of a station differs from its linear one."""
    modes = detailed_modes(station, reserves)
    one_range = len(modes) == station.units and modes[0].discharge[0] == 0
    return not one_range or station.start_cost > 0 or (reserves and station.max_reserve_mw > 0)


def add_station(
    stage: Stage,
    name: str,
    station: Station,
    steps: Steps,
    running_before: Operand,
    detailed: bool,
    reserves: bool,
) -> Operation:
    reserves = reserves and station.max_reserve_mw > 0
    detailed = detailed and needs_commitment(station, reserves)
    modes = (
        detailed_modes(station, reserves)
        if detailed
        else linear_modes(station, station.start_cost > 0)
    )
    weights = [
        stage.control(f"_mix {k} of {name}", (len(steps), len(mode.power)), upper=1)
        for k, mode in enumerate(modes)
    ]
    share = stack([weight.sum(1) for weight in weights])
    if detailed:
        chosen = stage.control(f"_mode of {name}", share.shape, upper=1, integer=True)
        stage.add(share == chosen, f"_points of {name}")
        share = chosen
    stage.add(share.sum(0) <= 1, f"_one mode of {name}")
    power, total = _mix(weights, modes, "power"), _mix(weights, modes, "discharge")
    running = np.array([mode.units for mode in modes]) @ share

    reserve = start_cost = as_expression(np.zeros(len(steps)))
    if reserves and detailed:
        reserve = stage.control(f"_reserve of {name}", len(steps), upper=station.max_reserve_mw)
        stage.add(reserve <= _mix(weights, modes, "reserve"), f"_room of {name}")
    elif reserves:
        reserve = _linear_reserve(stage, name, station, power)
    if station.start_cost:
        starts = stage.control(f"_starts of {name}", len(steps), upper=station.units)
        stage.add(starts >= running - before(running_before, running), f"_start of {name}")
        start_cost = station.start_cost * starts

    limit = station.discharge_limit()[steps.week]
    if (limit < station.full_discharge).any():
        stage.add(total <= limit, f"_maximum discharge of {name}")
    least = steps.limit(station.min_discharge_m3s, 0.0)
    discharge = {}
    for source in station.sources:
        own = [k for k, mode in enumerate(modes) if mode.source == source]
        discharge[source] = _mix([weights[k] for k in own], [modes[k] for k in own], "discharge")
    lacking = shortfall(stage, f"discharge of {name}", total, least)
    return Operation(discharge, power, reserve, running, start_cost, lacking)
