"""The rules of a watercourse from week to week: what a week must know of the one before it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sddp.mediumterm.filling import Filling, inflow_paths
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Forecast
from sddp.model.expression import Expression, Operand, as_expression, concatenate, stack
from sddp.model.stage import Stage, State
from sddp.system.hydro import Boundary, Hydro
from sddp.system.rules.adding import Situation, add_rules
from sddp.system.rules.overflow import bound_spill
from sddp.system.rules.ramping import flow_of, spacing
from sddp.system.rules.travel import Sent, edges_of, with_under_way
from sddp.system.schema import HOURS_PER_WEEK, MM3_PER_M3S_HOUR, all_values
from sddp.system.steps import Steps
from solvers.jit import Floats

CARRIED = "_carried_m3s"
"""The state: the last block's flows that have a ramping limit, and then the water under way."""
_MM3_PER_M3S_WEEK = MM3_PER_M3S_HOUR * HOURS_PER_WEEK


class River:
    def __init__(
        self,
        settings: CaseSettings,
        trained: Forecast,
        means: list[Floats],
        flood: float,
        replayed: Forecast | None,
    ) -> None:
        """`means` are the storable and the unstorable inflow in m3/s, by reservoir and series.
        `flood` is the most that they can sum to in any week."""
        self._settings = s = settings
        self._ramped = [part for part, rules in s.ruled_flows.items() if rules.ramps]
        self._edges = np.append(0.0, np.cumsum(s.horizon.hours))
        self._at_start = Sent.before_start(s, s.horizon.steps(0))
        self._blocks = {
            route.target: int(np.searchsorted(self._edges, route.travel_hours))
            for route in sorted(s.delayed, key=lambda route: route.travel_hours)
        }
        """By reservoir: in how many blocks of a week the water of the week before arrives."""
        held = [name for name, lake in s.reservoirs.items() if lake.holds_water]
        held = [] if s.detail.commitment else held
        inflows = [inflow_paths(s, trained, each, replayed) for each in means if held]
        under_way = self._water_under_way()
        self._fillings = {
            name: Filling.of(s, trained, name, inflows, under_way, replayed is not None)
            for name in held
        }

        pumped = sum(all_values(pump.max_flow_m3s, 0.0).max() for pump in s.pumps.values())
        water = sum(lake.capacity_mm3 for lake in s.reservoirs.values())
        water += _MM3_PER_M3S_WEEK * (flood + pumped) * (1 + len(s.delayed))
        water += under_way
        shortest = min(s.horizon.hours.min(), s.horizon.steps(0).hours.min())
        everything = water / (MM3_PER_M3S_HOUR * shortest)
        widest = {route: min(s.widest(route), everything) for route in s.routes}
        self._most_arriving = dict.fromkeys(self._blocks, 0.0)
        for route in s.delayed:
            sent = np.max(np.asarray(self._at_start.flow[route]))
            self._most_arriving[route.target] += max(widest[route], sent)
        self._upper = np.r_[
            [flow_of(s, part, widest) for part in self._ramped],
            np.repeat(list(self._most_arriving.values()), list(self._blocks.values())),
        ]

    def _water_under_way(self) -> float:
        """In Mm3, at the start."""
        sent = self._at_start.flow.items()
        return MM3_PER_M3S_HOUR * sum(
            route.travel_hours * np.asarray(flow).max() for route, flow in sent
        )

    def declare(self, stage: Stage) -> State | None:
        """A case without ramping limits and travel times has no such state."""
        size = len(self._upper)
        return stage.state(CARRIED, size, upper=self._upper, initial=0) if size else None

    def _arrivals(self, carried: Expression) -> dict[str, Expression]:
        """In m3/s, by reservoir and block of the week that `carried` leads into."""
        arrivals, first, blocks = {}, len(self._ramped), len(self._edges) - 1
        for name, count in self._blocks.items():
            arrivals[name] = concatenate([carried[first : first + count], np.zeros(blocks - count)])
            first += count
        return arrivals

    def with_arrivals(self, given: Boundary, t: int, steps: Steps, state: State | None) -> Boundary:
        """The water that was under way counts as inflow."""
        if state is None:
            return given
        arrivals = self._arrivals(state.start) if t else self._at_start.arriving(edges_of(steps))
        inflow, flood = dict(given.inflow), dict(given.flood)
        for name, flow in arrivals.items():
            inflow[name] = flow + inflow.get(name, 0.0)
            flood[name] = self._most_arriving[name] + flood.get(name, 0.0)
        return replace(given, inflow=inflow, flood=flood)

    def add_rules(
        self, stage: Stage, t: int, steps: Steps, given: Boundary, hydro: Hydro, state: State | None
    ) -> Hydro:
        s, detail = self._settings, self._settings.detail
        if detail.bounded_spill and not detail.commitment:
            bound_spill(stage, s, steps, given, hydro)
        earlier: Mapping = s.flows_at_start
        if t and state is not None:
            earlier = dict(zip(self._ramped, state.start, strict=False))
        apart = spacing(steps, s.horizon.steps(t - 1).hours[-1] if t else None)
        most_water = {name: filling.most[t] for name, filling in self._fillings.items()}
        now = Situation(earlier, apart, detail.commitment, most_water=most_water)
        hydro = add_rules(stage, s, steps, given, hydro, now)
        if state is not None:
            stage.add(state.end == self._carried_on(t, steps, hydro), "_flows carried on")
        return hydro

    def floor_cost(self, stage: Stage, t: int, steps: Steps, hydro: Hydro) -> Operand:
        """Holds each reservoir that must fill above what the rule would leave in it. The rows are
        soft, for the states that today's volumes cannot lead to."""
        cost: Operand = 0.0
        for name, filling in self._fillings.items():
            if not (last := filling.floor[t]):
                continue
            level = self._settings.reservoirs[name].release_volume(steps)
            floor = np.append(
                np.full(len(steps) - 1, min(filling.floor[t - 1] * (t > 0), last)), last
            )
            lacking = stage.control(f"_lack of {name} under its floor", ())
            least = floor + (level - floor) * hydro.may_release[name]
            stage.add(hydro.volume[name] + lacking >= least, f"_floor of {name}")
            cost = filling.floor_price[t] * lacking + cost
        return cost

    def _carried_on(self, t: int, steps: Steps, hydro: Hydro) -> Expression:
        edges = edges_of(steps)
        sent = [Sent.of(edges, hydro.flow), *([] if t else [self._at_start])]
        later = [each.arriving(edges[-1] + self._edges) for each in sent]
        parts = [flow_of(self._settings, part, hydro.flow)[-1:] for part in self._ramped]
        parts += [
            stack([each[name] for each in later]).sum(0)[:n] for name, n in self._blocks.items()
        ]
        return concatenate(parts)

    def left(self, volume: Expression, state: State | None) -> Expression:
        """By storage: the volume at the end of a week, with the water that is under way."""
        s = self._settings
        if state is None or not self._blocks or not s.storages:
            return volume
        mm3 = MM3_PER_M3S_HOUR * np.diff(self._edges)
        under_way = {name: flow @ mm3 for name, flow in self._arrivals(state.end).items()}
        volumes: dict[str, Operand] = dict(zip(s.storages, volume, strict=True))
        return stack([as_expression(v) for v in with_under_way(s, volumes, under_way).values()])
