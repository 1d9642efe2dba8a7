"""The curves of a solved schedule and of its scenarios, as numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sddp.model.expression import Operand
from sddp.shortterm.continuous_time.bernstein import Basis
from sddp.shortterm.continuous_time.pieces import flows, rows, station_power
from sddp.shortterm.continuous_time.problem import Problem
from sddp.shortterm.solving import value_of
from sddp.system.hydro import Hydro
from sddp.system.network import Network, burnt
from solvers.jit import Floats


@dataclass(frozen=True)
class Curves:
    """One quantity of several parts."""

    names: list[str]
    basis: Basis
    values: Floats
    """By part and coefficient."""

    @property
    def means(self) -> Floats:
        return self.basis.mean(self.values)

    @property
    def energy(self) -> float:
        return float(self.basis.weight * self.values.sum())


Quantities = dict[str, Curves]


def _quantities(
    problem: Problem,
    solution: Floats,
    basis: Basis,
    hydro: Hydro,
    network: Network,
    start_volume: Floats,
    more: dict[str, tuple[Iterable[str], Operand]],
) -> Quantities:
    s = problem.case.settings
    routes = [f"{route.kind} {route.name} from {route.source}" for route in s.routes]
    flow, planned = value_of(network.flow, solution), problem.plan.network
    lost = burnt(s, value_of(planned.forward, solution), value_of(planned.backward, solution))
    lost = lost if network is planned else problem.inputs.as_scenario(lost)
    given: dict[str, tuple[Iterable[str], Operand]] = {
        "station_power_mw": (s.stations, station_power(hydro)),
        "flow_m3s": (routes, flows(hydro, s.routes)),
        "line_forward_mw": (s.lines, flow.clip(0)),
        "line_backward_mw": (s.lines, (-flow).clip(0)),
        "shed_mw": (s.areas, network.shed),
        "dumped_mw": (s.areas, network.dumped + lost),
        **more,
    }
    found = {
        key: Curves(list(names), basis, value_of(curve, solution).round(10) + 0.0)
        for key, (names, curve) in given.items()
    }
    # A volume has one more coefficient in each interval: the last of the interval before.
    after = value_of(rows(list(hydro.volume.values()), len(basis)), solution)
    higher = replace(basis, degree=basis.degree + 1)
    volumes = np.c_[start_volume, after][:, basis.width * higher.interval + higher.place]
    return found | {"volume_mm3": Curves(list(hydro.volume), higher, volumes.round(10) + 0.0)}


def schedule_curves(problem: Problem, x: Floats) -> Quantities:
    s, inputs, plan = problem.case.settings, problem.inputs, problem.plan
    more: dict[str, tuple[Iterable[str], Operand]] = {
        "demand_mw": (s.areas, inputs.demand),
        "wind_mw": (s.areas, inputs.forecast),
        "thermal_power_mw": (s.thermal_units, plan.thermal.power),
        "thermal_reserve_up_mw": (s.thermal_units, plan.thermal.up),
        "thermal_reserve_down_mw": (s.thermal_units, plan.thermal.down),
        "station_reserve_up_mw": (s.stations, plan.stations.up),
        "station_reserve_down_mw": (s.stations, plan.stations.down),
    }
    start = np.array([lake.start_volume for lake in s.reservoirs.values()])
    return _quantities(problem, x, inputs.plan, plan.hydro, plan.network, start, more)


def scenario_curves(problem: Problem, x: Floats, y: Floats, scenario: int) -> Quantities:
    """Over the uncertain hours."""
    s, inputs, plan = problem.case.settings, problem.inputs, problem.plan
    own, basis = problem.balancing, inputs.balancing
    more: dict[str, tuple[Iterable[str], Operand]] = {
        "wind_mw": (s.areas, inputs.wind[scenario]),
        "curtailed_mw": (s.areas, own.curtailed),
        "thermal_power_mw": (s.thermal_units, own.thermal),
    }
    volumes = value_of(rows(list(plan.hydro.volume.values()), len(inputs.plan)), x)
    start = volumes[:, inputs.known * inputs.plan.width - 1]
    return _quantities(problem, np.append(x, y), basis, own.hydro, own.network, start, more)
