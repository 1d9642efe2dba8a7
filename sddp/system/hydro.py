"""The constraints of a watercourse: its routes, its water balances and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression, concatenate
from sddp.model.stage import Stage
from sddp.system.head import add_head
from sddp.system.rules.travel import Sent, edges_of
from sddp.system.schema import MW_PER_M3S_AT_1_KWH_PER_M3
from sddp.system.stations import Operation, add_station
from sddp.system.steps import Steps, before, shortfall
from sddp.system.watercourse import Route, Watercourse
from solvers.jit import Floats


@dataclass(frozen=True)
class Boundary:
    """What a stage is given, by reservoir or station. What is missing is zero."""

    start_volume: Mapping[str, Operand]
    inflow: Mapping[str, Operand]
    """In m3/s, by step or the same in all."""
    unstorable_inflow: Mapping[str, Operand] = field(default_factory=dict)
    running: Mapping[str, Operand] = field(default_factory=dict)
    end_volume: Mapping[str, Expression] = field(default_factory=dict)
    """Variables to use as the last step's volumes."""
    flood: Mapping[str, float] = field(default_factory=dict)
    """The most that a reservoir's own inflow can be. Any bound on spill needs it."""
    drought: Mapping[str, float] = field(default_factory=dict)
    """How far below zero it can be."""
    highest_start: Mapping[str, float] = field(default_factory=dict)
    """The most that a start volume can be. Unless given, the capacity."""


@dataclass(frozen=True)
class Hydro:
    """Each expression is by step."""

    volume: dict[str, Expression]
    flow: dict[Route, Expression]
    stations: dict[str, Operation]
    pumps: dict[str, Expression]
    """What each consumes, in MW."""
    pumping: Expression
    """What all consume."""
    shortfall: Expression
    """In Mm3, for the whole stage: what minimum flows lack, and minimum volumes at their worst."""
    arrival: dict[str, Expression]
    """By reservoir, in m3/s: what the routes bring of the water that is sent in this stage."""
    breach: Expression
    """In Mm3, for the whole stage: what breaks soft maxima and ramping limits. See `add_rules`."""
    may_release: dict[str, Expression] = field(default_factory=dict)
    """By reservoir that may release only above a level: 1 where it may. See `add_rules`."""

    def total(self, quantity: str) -> Expression:
        zero = as_expression(np.zeros(len(self.pumping)))
        return sum((getattr(operation, quantity) for operation in self.stations.values()), zero)


def largest_spills(course: Watercourse, steps: Steps, given: Boundary) -> dict[str, Floats]:
    """The most that each reservoir can spill in a step and still be full at its end."""
    arriving = {name: np.full(len(steps), given.flood.get(name, 0.0)) for name in course.reservoirs}
    for pump in course.pumps.values():
        arriving[pump.to] += pump.flow_limit(steps)
    spills = {}
    for name in reversed(course.from_the_sea_up):
        reservoir = course.reservoirs[name]
        above = reservoir.capacity_mm3 - steps.lowest(
            reservoir.max_volume_mm3, reservoir.capacity_mm3
        )
        spills[name] = arriving[name] + above / steps.mm3_per_m3s
        everything = arriving[name] + reservoir.capacity_mm3 / steps.mm3_per_m3s
        for route in course.downhill:
            if route.source == name and route.target in arriving:
                is_spill = route.kind == "spill"
                widest = spills[name] if is_spill else course.flow_limits(route, steps)[1]
                sent = np.minimum(widest, everything)
                arriving[route.target] += sent.max() if route.travel_hours else sent
    return spills


def _add_volume(stage: Stage, name: str, highest: Floats, given: Boundary) -> Expression:
    if name not in given.end_volume:
        return stage.control(f"_volume of {name}", upper=highest)
    stage.add(given.end_volume[name] <= highest[-1], f"_maximum volume of {name}")
    within = stage.control(f"_volume of {name}", upper=highest[:-1])
    return concatenate([within, given.end_volume[name][None]])


def _arrivals(
    course: Watercourse, steps: Steps, flow: dict[Route, Expression]
) -> dict[str, Expression]:
    zero, edges = as_expression(np.zeros(len(steps))), edges_of(steps)
    late, at_once = Sent.of(edges, flow).arriving(edges), [r for r in flow if not r.travel_hours]
    return {
        name: sum((flow[route] for route in at_once if route.target == name), late.get(name, zero))
        for name in course.reservoirs
    }


def add_watercourse(
    stage: Stage,
    course: Watercourse,
    steps: Steps,
    given: Boundary,
    detailed: bool,
    reserves: bool,
    spinning: bool = False,
    condensers: bool = False,
    operations: Mapping[str, Operation] | None = None,
    crests: bool = True,
) -> Hydro:
    """The switches are those of `add_station`. `operations` are stations that the caller made.
    Without `crests`, the detailed model too may spill from a reservoir that is not full."""
    zero = as_expression(np.zeros(len(steps)))
    heads = {pair: course.head(*pair) for pair in course.variable_heads}
    stations, switches = dict(operations or {}), (detailed, reserves, spinning, condensers)
    for name, station in course.stations.items():
        factors = {source: head.ends for (own, source), head in heads.items() if own == name}
        running = given.running.get(name, 0)
        stations[name] = stations.get(name) or add_station(
            stage, name, station, steps, running, *switches, factors
        )
    flow, pumps = {}, {}
    lacking = [operation.shortfall * steps.mm3_per_m3s for operation in stations.values()]
    for route in course.routes:
        if route.kind == "station":
            flow[route] = stations[route.name].discharge[route.source]
            continue
        (least, most), name = course.flow_limits(route, steps), f"{route.kind} {route.name}"
        flow[route] = stage.control(f"_{name}", upper=most)
        lacking.append(shortfall(stage, name, flow[route], least) * steps.mm3_per_m3s)
        if route.kind == "pump":
            pumps[route.name] = -MW_PER_M3S_AT_1_KWH_PER_M3 * route.energy_kwh_per_m3 * flow[route]

    volumes, too_low, arrivals = {}, as_expression(0.0), _arrivals(course, steps, flow)
    largest = largest_spills(course, steps, given) if detailed and crests else {}
    for name, reservoir in course.reservoirs.items():
        unstorable = given.unstorable_inflow.get(name, 0.0)
        release = sum((flow[route] for route in course.routes if route.source == name), zero)
        gain = arrivals[name] - release + given.inflow.get(name, 0.0) + unstorable
        net = steps.mm3_per_m3s * gain
        net = net.sum()[None] if steps.parallel else net
        if not reservoir.capacity_mm3:
            stage.add(net == 0, f"_water balance of {name}")
            volumes[name] = zero
            continue
        highest = steps.lowest(reservoir.max_volume_mm3, reservoir.capacity_mm3)
        volumes[name] = volume = _add_volume(stage, name, highest[-len(net) :], given)
        stage.add(
            volume == before(given.start_volume[name], volume) + net, f"_water balance of {name}"
        )
        if name in given.unstorable_inflow:
            stage.add(release >= unstorable, f"_unstorable inflow of {name}")
        least = steps.highest(reservoir.min_volume_mm3, 0.0)[-len(net) :]
        too_low = too_low + shortfall(stage, f"volume of {name}", volume, least, worst=True)
        if detailed and crests:
            spill = next(flow[r] for r in course.routes if (r.kind, r.name) == ("spill", name))
            full = stage.control(f"_{name} is full", len(steps), upper=1, integer=True)
            stage.add(spill <= largest[name] * full + unstorable, f"_spill of {name}")
            stage.add(volume >= highest * full, f"_crest of {name}")
    for (name, source), head in heads.items():
        if len(head.ends) > 1:
            mean = (before(given.start_volume[source], volumes[source]) + volumes[source]) / 2
            add_head(
                stage, f"{name} from {source}", head, stations[name].high[source], mean, detailed
            )
    if steps.parallel:
        volumes = {name: volume + zero for name, volume in volumes.items()}
    pumping = sum(pumps.values(), zero)
    lack = sum(lacking, zero).sum() + too_low
    return Hydro(volumes, flow, stations, pumps, pumping, lack, arrivals, as_expression(0.0))
