"""The ways to run a week. Each knows the fitted model and the weeks up to its own, and no more."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sddp.engine.parallel.ranks import Ranks
from sddp.engine.policy import PolicyCore
from sddp.engine.settings import Settings
from sddp.engine.training.loop import Trainer
from sddp.mediumterm.backtest.chain import Chain, KnownWeek, RollingChain, is_water, with_cuts
from sddp.mediumterm.backtest.years import Year
from sddp.mediumterm.forecast import fit_forecast
from sddp.mediumterm.initial_trials import initial_trials
from sddp.mediumterm.replay import Replay, along_paths
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import InflowRange
from sddp.mediumterm.strategy import build_model
from sddp.mediumterm.weeks import Forecast
from sddp.model.graph import compiled
from sddp.model.problem import Problem
from sddp.system.schema import WEEKS
from solvers.jit import Floats
from solvers.scaling import keep_scaled

Strategy = Callable[[int, KnownWeek, Floats], Floats]
"""From a stage, its real week and the water that it starts with, to the week's solution."""


def _state_before(settings: CaseSettings, forecast: Forecast, year: Year) -> Floats:
    """The inflow state that the weeks before the tested year lead to."""
    state, seasons = forecast.last_inflow[None], settings.horizon.seasons.tolist()
    if year.before:
        for values, season in zip(year.before.values, year.before.season, strict=True):
            outcomes = forecast.weeks[seasons.index(season)].inflow
            state = outcomes.with_slow_states(values[None] / forecast.inflow_unit, state)
    return np.minimum(state[0], forecast.inflow_ceiling)


@dataclass(frozen=True)
class YearModel:
    """A model that was fitted without a year, and where each of that year's weeks lies in it."""

    settings: CaseSettings
    forecast: Forecast
    problem: Problem
    seen: Replay

    @classmethod
    def of(cls, settings: CaseSettings, year: Year) -> "YearModel":
        forecast = fit_forecast(settings, year.rest)
        forecast = replace(forecast, last_inflow=_state_before(settings, forecast, year))
        prices = None if year.prices is None else year.prices[None]
        seen = along_paths(settings, forecast, year.inflow[None], prices)
        return cls(settings, forecast, compiled(build_model(settings, forecast)), seen)

    def node(self, t: int) -> int:
        return int(self.seen.node[t, 0])

    @cached_property
    def _range(self) -> InflowRange:
        return InflowRange.of(self.forecast)

    def inflow(self, t: int) -> Floats:
        """The state after week t, as near to the real one as the model's stages allow."""
        if t < 0:
            return self.forecast.last_inflow
        real = self.seen.forecast.weeks[t].inflow.intercept[0]
        return np.clip(real, self._range.least[t], self._range.carried[t])

    def state(self, t: int, water: Floats) -> Floats:
        """The whole state that week t starts in."""
        family, own = self.problem.stages[t].family, is_water(self.problem.stages[t])
        state = np.zeros(len(own))
        state[own], state[~own] = water, self.inflow(t - 1)
        return np.clip(
            state, family.program.lower[family.inputs], family.program.upper[family.inputs]
        )


class Retrained:
    """The policy. Its cuts stay valid all year, so a retraining adds to them where it now is."""

    def __init__(self, model: YearModel, training: Settings, every: int, ranks: Ranks) -> None:
        self._model, self._training, self._every, self._ranks = model, training, every, ranks
        self._policy = PolicyCore.empty(model.problem)
        for stage in model.problem.stages:
            keep_scaled(stage.family)

    def _train(self, t: int, water: Floats) -> None:
        model, settings, whole = self._model, self._training, self._policy
        first = model.problem.stages[t]
        first = replace(
            first,
            transition=np.eye(first.nodes)[[model.node(t)]],
            probability=np.tile(model.forecast.weeks[t].inflow.probability, (first.nodes, 1)),
            by_parent=None,
        )
        stages = first, *model.problem.stages[t + 1 :]
        problem = replace(model.problem, stages=stages, initial=model.state(t, water))
        policy = replace(PolicyCore.empty(problem), pools=whole.pools[t:], bases=whole.bases[t:])
        if t:
            measures = str(settings.risk).split(";")
            risk = ";".join(measures[t:]) if len(measures) > 1 else settings.risk
            iterations = max((settings.iterations or 0) // 2, 1)
            settings = replace(settings, iterations=iterations, seed=settings.seed + t, risk=risk)
        else:
            parts = model.settings, model.forecast, problem
            policy.training.trials = initial_trials(*parts, settings.forward_paths, settings.seed)
        Trainer(problem, settings, self._ranks, policy).run()
        whole.bases[t:] = policy.bases

    def __call__(self, t: int, week: KnownWeek, water: Floats) -> Floats:
        if t % self._every == 0:
            self._train(t, water)
        model = self._model
        cuts, own = self._policy.pools[t].cuts(model.node(t)), is_water(model.problem.stages[t])
        slopes = cuts[:, :-1]
        heights = cuts[:, -1] + slopes[:, ~own] @ model.inflow(t)
        return with_cuts(week, water, np.column_stack([slopes[:, own], heights]))


class ExpectedWeeks:
    """The stages with their inflow and their prices at the mean."""

    def __init__(self, model: YearModel) -> None:
        self._model, self.water = model, is_water(model.problem.stages[0])
        self.weeks: list[KnownWeek] = []
        self._costs: list[Floats] = []
        """By stage, node and column. No other data differ between the nodes."""
        chance, every = np.ones(1), np.ones(len(self.water), bool)
        for t, (stage, week) in enumerate(
            zip(model.problem.stages, model.forecast.weeks, strict=True)
        ):
            family, weight = stage.family, model.settings.horizon.discount**t
            data = np.tile(family.program.data, (stage.nodes, 1))
            data[:, family.variant_index] = family.variant_values
            data[:, family.outcome_index] = week.inflow.probability @ family.outcome_values
            self._costs.append(weight * data[:, : len(family.program.cost)])
            chance = chance @ stage.transition if t else np.eye(stage.nodes)[model.node(0)]
            mean = np.append(
                chance @ data[:, : len(family.program.cost)], data[0, len(family.program.cost) :]
            )
            self.weeks.append(KnownWeek.of(stage, mean, weight, every))

    def costs_after(self, t: int) -> Floats:
        """Of all later weeks, given the price of week t."""
        stages, costs = self._model.problem.stages, []
        chance = np.eye(stages[t].nodes)[self._model.node(t)]
        for stage, by_node in zip(stages[t + 1 :], self._costs[t + 1 :], strict=True):
            chance = chance @ stage.transition
            costs.append(chance @ by_node)
        return np.concatenate(costs)


def rolling_plan(model: YearModel, expected: ExpectedWeeks) -> Strategy:
    """Each week is the first of a new plan, in which the later ones are as expected by then."""
    plan = RollingChain(expected.weeks, expected.water)
    return lambda t, week, water: plan.solve(
        t, week, water, model.inflow(t), expected.costs_after(t)
    )


def constant_value(model: YearModel, expected: ExpectedWeeks) -> Strategy:
    """Each reservoir's water is all year worth its mean value in the first week's plan."""
    plan, discount = Chain(expected.weeks), model.settings.horizon.discount
    slopes = plan.slopes(plan.solve(model.problem.initial))[:WEEKS, expected.water]
    mean = (slopes / discount ** np.arange(1, WEEKS + 1)[:, None]).mean(axis=0)
    return lambda _, week, water: with_cuts(week, water, np.append(mean, 0.0)[None])
