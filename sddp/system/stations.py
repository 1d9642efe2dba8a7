"""The constraints of a power station.

In each step the station runs a mix of operating points. The weights of a mode's points sum to the
share of the step that it is in that mode. The detailed model makes those shares binary, which is
the convex-hull form: its relaxation is as tight as one step's can be.
"""

from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression, stack
from sddp.model.stage import Stage
from sddp.system.curves import Factors, Mode, detailed_modes, linear_modes
from sddp.system.parts import Station
from sddp.system.steps import Steps, before, shortfall


@dataclass(frozen=True)
class Operation:
    """Each expression is by step."""

    discharge: dict[str, Expression]
    """By the reservoir that it draws from."""
    power: Expression
    reserve: Expression
    """Symmetric."""
    running: Expression
    start_cost: Expression
    """Of starts and stops."""
    shortfall: Expression
    room_up: Expression
    """How far the power can rise, beyond the symmetric reserve. In the detailed model only the
    running units count."""
    room_down: Expression
    most_reserve: Expression
    """In each direction: `max_reserve_mw`, or in the detailed model the running units' share."""
    high: dict[str, Expression]
    """By reservoir: the weight on the points at its highest head."""
    condensing: Expression
    """The units that spin as synchronous condensers. They are not among the `running`."""
    condenser_load: Expression
    """In MW."""


def _mix(weights: list[Expression], modes: list[Mode], quantity: str) -> Expression:
    parts = [weight @ getattr(mode, quantity) for weight, mode in zip(weights, modes, strict=True)]
    return sum(parts[1:], parts[0])


def _linear_room(
    station: Station, modes: list[Mode], weights: list[Expression], power: Expression
) -> tuple[Expression, Expression]:
    """Up to the capacity, and down by limit (3.1) of the thesis, which allows for a minimum."""
    least = min(station.unit_curve(source)[1][0] for source in station.sources)
    top = station.max_reserve_mw or station.capacity_mw - least
    capacity = max(mode.most.min() for mode in modes)
    gains = [w @ np.maximum(m.most - capacity, 0.0) for w, m in zip(weights, modes, strict=True)]
    return sum(gains, capacity - power), top / (least + top) * power


def switching_cost(
    stage: Stage, name: str, station: Station, running: Expression, first: Operand
) -> Expression:
    rise = running - before(first, running)
    starts = stage.control(f"_starts of {name}", len(running), upper=station.units)
    stage.add(starts >= rise, f"_start of {name}")
    cost = station.start_cost * starts
    return cost + station.stop_cost * (starts - rise) if station.stop_cost else cost


def add_directed_reserve(
    stage: Stage, name: str, station: Station, operation: Operation
) -> tuple[Expression, Expression]:
    """Upward and downward reserve, each within the room and within `most_reserve`."""
    held = []
    for way, room in (("upward", operation.room_up), ("downward", operation.room_down)):
        reserve = stage.control(
            f"_{way} reserve of {name}", len(room), upper=station.max_reserve_mw
        )
        stage.add(reserve <= room, f"_{way} room of {name}")
        stage.add(reserve + operation.reserve <= operation.most_reserve, f"_{way} limit of {name}")
        held.append(reserve)
    return held[0], held[1]


def limit_discharge(
    stage: Stage, name: str, station: Station, steps: Steps, total: Expression
) -> Expression:
    """Hold the whole station's discharge under its maximum. Returns what its minimum lacks."""
    limit = station.discharge_limit()[steps.week]
    if (limit < station.full_discharge).any():
        stage.add(total <= limit, f"_maximum discharge of {name}")
    least = steps.limit(station.min_discharge_m3s, 0.0)
    return shortfall(stage, f"discharge of {name}", total, least)


def needs_commitment(station: Station, reserves: bool) -> bool:
    """Whether the detailed model of a station differs from its linear one."""
    modes = detailed_modes(station, reserves)
    one_range = len(modes) == station.units and modes[0].discharge[0] == 0
    return not one_range or station.pays_to_switch or (reserves and station.max_reserve_mw > 0)


def add_station(
    stage: Stage,
    name: str,
    station: Station,
    steps: Steps,
    running_before: Operand,
    detailed: bool,
    reserves: bool,
    spinning: bool = False,
    condensers: bool = False,
    heads: Factors | None = None,
) -> Operation:
    """`reserves` gives it symmetric reserve. With `spinning`, the detailed model has whole units
    even where the curve does not need them, for a caller that uses the room or the count.
    With `condensers`, idle units that are able to may spin, which counts as running for starts."""
    reserves = reserves and station.max_reserve_mw > 0
    detailed = detailed and (spinning or needs_commitment(station, reserves))
    modes = (
        detailed_modes(station, reserves, heads)
        if detailed
        else linear_modes(station, station.pays_to_switch or spinning, heads)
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

    discharge, high = {}, {}
    for source in station.sources:
        own = [k for k, mode in enumerate(modes) if mode.source == source]
        parts = [weights[k] for k in own], [modes[k] for k in own]
        discharge[source], high[source] = _mix(*parts, "discharge"), _mix(*parts, "high")

    reserve = start_cost = condensing = zero = as_expression(np.zeros(len(steps)))
    if detailed:
        up, down = _mix(weights, modes, "most") - power, power - _mix(weights, modes, "least")
    else:
        up, down = _linear_room(station, modes, weights, power)
        best = max(modes, key=lambda mode: mode.most.max())
        if best.high.any() and station.max_reserve_mw:
            # The capacity that stands idle gains from the head too.
            idle = stage.control(f"_idle head of {name}", len(steps), upper=1)
            up = up + idle * (best.most.max() - max(mode.most.min() for mode in modes))
            high[best.source] = high[best.source] + idle
    most = station.max_reserve_mw * (running / station.units if detailed else zero + 1)
    if reserves:
        reserve = stage.control(f"_reserve of {name}", len(steps), upper=station.max_reserve_mw)
    if reserves and detailed:
        stage.add(reserve <= _mix(weights, modes, "reserve"), f"_room of {name}")
    elif reserves:
        stage.add(reserve <= up, f"_room above {name}")
        stage.add(reserve <= down, f"_room below {name}")
    if condensers and station.condenser_mw is not None:
        label = f"_condensers of {name}"
        condensing = stage.control(label, len(steps), upper=station.units, integer=detailed)
        stage.add(running + condensing <= station.units, f"_units of {name}")
    if station.pays_to_switch:
        start_cost = switching_cost(stage, name, station, running + condensing, running_before)

    return Operation(
        discharge=discharge,
        power=power,
        reserve=reserve,
        running=running,
        start_cost=start_cost,
        shortfall=limit_discharge(stage, name, station, steps, total),
        room_up=up - reserve,
        room_down=down - reserve,
        most_reserve=most,
        high=high,
        condensing=condensing,
        condenser_load=(station.condenser_mw or 0.0) * condensing,
    )
