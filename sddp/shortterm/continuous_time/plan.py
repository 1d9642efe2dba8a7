"""The first stage: commitments, schedules and reserves. Numbers are the paper's equations."""

from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression
from sddp.model.stage import Stage
from sddp.shortterm.continuous_time.bernstein import Basis
from sddp.shortterm.continuous_time.inputs import Inputs
from sddp.shortterm.continuous_time.pieces import (
    Case,
    Fleet,
    add_continuity,
    add_slope_limits,
    add_water,
    coefficient_steps,
    flows,
    gates,
    hydro_by_area,
    line_ramps,
    route_prices,
    rows,
    station_power,
)
from sddp.shortterm.continuous_time.settings import ContinuousSettings
from sddp.system.hydro import Hydro
from sddp.system.network import Network, add_network, thermal_by_area
from sddp.system.schema import MM3_PER_M3S_HOUR
from sddp.system.stations import switching_cost
from sddp.system.thermal import add_status, by_unit, states_at_start
from solvers.jit import Flags, Floats


@dataclass(frozen=True)
class Ramps:
    """The thermal units' limits, as curves in MW an hour."""

    fall: Expression
    rise: Expression
    limited: Flags
    """By direction and unit."""

    def where(self, basis: Basis) -> Flags:
        return self.limited & basis.slopes.distinct


@dataclass(frozen=True)
class Plan:
    thermal: Fleet
    status: Expression
    """By thermal unit, at the start and after each interval."""
    ramps: Ramps
    stations: Fleet
    running: Expression
    """By station and interval."""
    hydro: Hydro
    network: Network
    water_used: Expression
    """By how much the schedule lowers the value of the stored water. It is not in the objective,
    since each scenario pays for its own."""


def _slope_from_start(
    stage: Stage, name: str, basis: Basis, curve: Expression, start: Floats
) -> Expression:
    """`start` is a column of the values before the horizon, with NaN for those that are free."""
    given, slope = np.isfinite(start), basis.slope(curve)
    change = curve[:, :1] - np.nan_to_num(start)
    if basis.degree:
        stage.add(change[given] == 0, f"_start of {name}")
        return slope
    return slope + change * (given & (basis.interval == 0)) / basis.hours


def _add_reserves(
    stage: Stage, name: str, basis: Basis, power: Expression, most: Floats, price: Floats | float
) -> Fleet:
    """(3c) and (5e), or (4q) and (5f)."""
    up, down = (
        stage.control(f"_{name} reserve {way}", power.shape, upper=most) for way in ("up", "down")
    )
    if len(power):
        add_continuity(stage, f"{name} reserve up", basis, up.sum(0), 0)
        add_continuity(stage, f"{name} reserve down", basis, down.sum(0), 0)
    stage.objective(basis.weight * (up + down) * price)
    return Fleet(power, up, down)


def _add_room(stage: Stage, name: str, fleet: Fleet, least: Expression, most: Expression) -> None:
    """(3a)-(3b), or (4h)-(4i)."""
    stage.add(fleet.power + fleet.up <= most, f"_room above {name}")
    stage.add(fleet.power - fleet.down >= least, f"_room below {name}")


def _ramps(
    s: ContinuousSettings, basis: Basis, status: Expression, starts: Expression, stops: Expression
) -> Ramps:
    """(3i)-(3j). A start or stop raises the middle coefficient by no more than it must."""
    units, slopes = s.thermal_units, basis.slopes
    h, place = slopes.interval, slopes.place
    middle, limits, limited = place == slopes.degree // 2, [], []
    for ramp, edge, switch, later in (
        ("ramp_down", "max_stop_output_mw", stops, place > slopes.degree // 2),
        ("ramp_up", "max_start_output_mw", starts, place >= slopes.degree // 2),
    ):
        limited.append(np.isfinite(by_unit(units, ramp)))
        usual = np.where(limited[-1], by_unit(units, ramp), 0.0)
        output = np.fmax(by_unit(units, edge), by_unit(units, "min_output_mw"))
        extra = np.maximum(max(basis.degree, 1) * output / basis.hours - usual, 0.0)
        limits.append(usual * status[:, h + later] + extra * middle * switch[:, h])
    return Ramps(limits[0], limits[1], np.array(limited))


def _tighten_switching(
    stage: Stage,
    s: ContinuousSettings,
    basis: Basis,
    power: Expression,
    on: Expression,
    *switches: Expression,
) -> None:
    """What the ramps allow after a start and before a stop, as a limit on the output. It cuts off
    no whole commitment, but keeps a fraction of a unit from switching at full output."""
    units, top = s.thermal_units, by_unit(s.thermal_units, "capacity_mw")
    ends = ("ramp_up", "max_start_output_mw"), ("ramp_down", "max_stop_output_mw")
    for switch, (ramp, edge), far in zip(
        switches, ends, (basis.place - 2, 1 - basis.place), strict=True
    ):
        step = np.minimum(by_unit(units, ramp) * basis.hours / basis.degree, top)
        output = np.fmax(by_unit(units, edge), by_unit(units, "min_output_mw"))
        unused = top - np.maximum(output, step) - far * step
        room = top * on - unused * switch[:, basis.interval] - power
        stage.add(room[(far >= 0) & (unused > 0)] >= 0, f"_thermal output by {ramp}")


def _add_thermal(stage: Stage, case: Case, basis: Basis) -> tuple[Fleet, Expression, Ramps]:
    s, steps = case.settings, case.settings.horizon.timeline().steps
    units = s.thermal_units
    least, top, price = (
        by_unit(units, k) for k in ("min_output_mw", "capacity_mw", "cost_per_mwh")
    )
    status, starts, stops = add_status(stage, units, steps, states_at_start(units), True)
    on = status[:, basis.interval + (basis.place >= basis.width // 2)]  # (3d)
    free = stage.control("_thermal power", (len(units), basis.freedom), upper=top)
    power = basis.smooth(free)  # (3e)-(3f)

    most = np.minimum(by_unit(units, "max_reserve_mw"), top - least)
    holding = s.reserve_costs.thermal_capacity_percent / 100 * np.abs(price)
    fleet = _add_reserves(stage, "thermal", basis, power, most, holding)
    _add_room(stage, "thermal units", fleet, least * on, top * on)

    ramps, first = _ramps(s, basis, status, starts, stops), by_unit(units, "output_at_start_mw")
    slope = _slope_from_start(stage, "thermal units", basis, power, first)
    add_slope_limits(stage, "thermal units", slope, ramps.fall, ramps.rise, ramps.where(basis))
    if basis.degree:
        _tighten_switching(stage, s, basis, power, on, starts, stops)

    stage.objective(basis.weight * (price * power + by_unit(units, "running_cost_per_hour") * on))
    stage.objective(by_unit(units, "start_cost") * starts + by_unit(units, "stop_cost") * stops)
    return fleet, status, ramps


def _add_hydro(stage: Stage, case: Case, basis: Basis) -> tuple[Fleet, Expression, Hydro]:
    s = case.settings
    ranges = [
        (min(part.unit_curve(at)[1][0] for at in part.sources), part.capacity_mw / part.units)
        for part in s.stations.values()
    ]
    least, top = np.reshape(ranges, (-1, 2)).T[..., None]
    units, most = (
        np.reshape([getattr(part, key) for part in s.stations.values()], (-1, 1))
        for key in ("units", "max_reserve_mw")
    )
    shape = len(s.stations), basis.intervals
    running = stage.control("_hydro units run", shape, upper=units, integer=True)
    hydro = add_water(stage, case, s.horizon.timeline(), basis, running)

    on, price = running[:, basis.interval], s.reserve_costs.hydro_capacity_per_mw_hour
    most = np.minimum(most, units * (top - least))
    fleet = _add_reserves(stage, "hydro", basis, station_power(hydro), most, price)
    _add_room(stage, "stations", fleet, least * on, top * on)
    shared = ((units > 1) & (most > 0) & (most < units * (top - least)))[:, 0]
    for way, reserve in (("up", fleet.up), ("down", fleet.down)):
        stage.add((reserve - most / units * on)[shared] <= 0, f"_reserve {way} of running units")

    for own, (name, part) in zip(running, s.stations.items(), strict=True):
        if part.pays_to_switch:  # (4j)
            stage.objective(
                switching_cost(stage, f"{name}'s units", part, own, part.running_at_start)
            )
    add_continuity(stage, "gates", basis, flows(hydro, gates(s)), 0)  # (4k)-(4l)
    for route, cost in route_prices(s).items():
        stage.objective(cost * MM3_PER_M3S_HOUR * basis.weight * hydro.flow[route])
    stage.objective(case.shortfall_per_mm3 * hydro.shortfall)
    return fleet, running, hydro


def add_plan(stage: Stage, case: Case, inputs: Inputs) -> Plan:
    """(1) and (3)-(5)."""
    s, basis = case.settings, inputs.plan
    thermal, status, ramps = _add_thermal(stage, case, basis)
    stations, running, hydro = _add_hydro(stage, case, basis)

    water, fuel = hydro_by_area(s, hydro), thermal_by_area(s, thermal.power)
    supply = {
        name: fuel[name] + water.get(name, 0.0) + wind
        for name, wind in zip(s.areas, inputs.forecast, strict=True)
    }
    steps = coefficient_steps(s.horizon.timeline(), basis)
    network = add_network(stage, s, steps, supply, dict(zip(s.areas, inputs.demand, strict=True)))
    stage.objective(network.cost)
    add_continuity(stage, "lines", basis, network.flow, 1)  # (5c)-(5d)
    # The balance implies this, unless load is shed.
    add_continuity(stage, "hydropower", basis, rows(list(water.values()), len(basis)), 1)
    first = np.array([line.flow_at_start_mw for line in s.lines.values()], float).reshape(-1, 1)
    slope, (most, where) = (
        _slope_from_start(stage, "lines", basis, network.flow, first),
        line_ramps(s, basis),
    )
    add_slope_limits(stage, "lines", slope, most, most, where)

    volumes = {name: volume[-1] for name, volume in hydro.volume.items()}
    used = -case.end_value.add(stage, volumes, s.horizon.hours)
    return Plan(thermal, status, ramps, stations, running, hydro, network, used)
