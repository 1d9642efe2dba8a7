"""The built-in stopping rules. Each looks at the policy's record alone, so a run can resume."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sddp.engine.cuts.feasibility import iterations_without_bound
from sddp.engine.evaluation.estimate import Gap
from sddp.engine.evaluation.gap import CHECK, REPORT, estimate_gap, usual_paths
from sddp.engine.extension import StoppingRule
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.policy import Policy, PolicyCore
from sddp.engine.settings import Settings
from sddp.engine.stages import Stages
from sddp.engine.training.refinement import Refiner
from sddp.errors import InputError, Stranded
from stochastic.importance import RULES

_FIRST_CHECK = 8
_CLIMBING = 3
_SWEEPS = 20
_BEFORE_REFINING = 2
_Rule = Callable[[PolicyCore], str | None]


def is_flat(bounds: list[float], iterations: int, tolerance: float) -> bool:
    """Whether the bound has moved by less than the relative tolerance in so many iterations."""
    if len(bounds) <= iterations or not np.isfinite(bounds[-1 - iterations]):
        return False
    return abs(bounds[-1] - bounds[-1 - iterations]) <= tolerance * abs(bounds[-1])


@dataclass(frozen=True)
class IterationLimit:
    iterations: int

    def __call__(self, policy: PolicyCore) -> str | None:
        return "iterations" if policy.iterations >= self.iterations else None


@dataclass(frozen=True)
class TimeLimit:
    seconds: float

    def __call__(self, policy: PolicyCore) -> str | None:
        last = np.diff(policy.seconds[-2:], prepend=0.0)[-1]
        return "time_limit" if policy.train_seconds + last >= self.seconds else None


@dataclass(frozen=True)
class Stall:
    """The bound has stopped moving. That is no proof that the policy is optimal."""

    iterations: int
    tolerance: float
    exhaustive: bool
    without_bound: int
    widening: Settings | None = None
    """Where early iterations are narrow, more of them make up the `stall` paths."""

    def _window(self, done: int) -> int:
        window, settings = 0, self.widening
        left = settings.stall if settings else 0
        while settings and left > 0 and window < done:
            window += 1
            left -= settings.paths_at(done - window)
        return max(window, self.iterations)

    def __call__(self, policy: PolicyCore) -> str | None:
        state = policy.training
        stuck = self.exhaustive and state.idle and np.isfinite(policy.bound)
        bounds = policy.bounds[max(state.last_feasibility_cut, state.last_refinement) :]
        flat = is_flat(bounds, self.iterations, self.tolerance)
        # A relaxation's bound settles before that of the stages themselves.
        since = 0 if state.last_relaxed is None else policy.iterations - state.last_relaxed
        window = self._window(since)
        flat = flat and window < since and is_flat(bounds, window, self.tolerance)
        # The families may give a stage no cut, ever. An unbounded stage has raised by this time.
        boundless = policy.iterations > self.without_bound + 1 and not np.isfinite(policy.bound)
        return "stall" if stuck or flat or boundless else None


@dataclass(frozen=True)
class GapLimit:
    """A check has shown the gap to be within `percent`.

    A gap path costs as much as a training path, so the gap is checked at growing intervals. The
    check that passes is likely to be a lucky one, so the policy's gap is then estimated anew, on
    paths that do not decide the stop.
    """

    percent: float
    stages: Stages
    seed: int
    forward_paths: int
    reports: bool = True
    """False where more iterations follow the check, and `report` comes after those."""
    waits: bool = False
    """Iterations are far cheaper than a check, so none is made while the bound still climbs."""

    def report(self, policy: PolicyCore) -> bool:
        """Estimate the final gap. Returns False if it is known to be too large."""
        gap = estimate_gap(self.stages, self.seed, self._paths(policy), REPORT, self.percent)
        policy.final_gap = gap
        return not self.stages.exhaustive or gap.upper_percent <= self.percent

    def _due(self, policy: PolicyCore) -> bool:
        if self.stages.exhaustive:
            return policy.training.idle or is_flat(policy.bounds, 1, self.percent / 100)
        climbs = not is_flat(policy.bounds, _CLIMBING, self.percent / 100)
        if self.waits and climbs and not policy.training.warm:
            return False
        if not policy.training.gap_checks:
            least = 1 if policy.training.warm else 2
            return policy.iterations >= max(_FIRST_CHECK / self.forward_paths, least)
        last = policy.training.gap_checks[-1]
        growth = np.clip((last.percent / self.percent) ** 0.7, 1.25, 2.0)
        return policy.iterations >= max(last.iteration * growth, last.iteration + 1)

    def _paths(self, policy: PolicyCore) -> int:
        trained = policy.iterations * self.forward_paths
        return max(usual_paths(self.stages.problem), RULES * (trained // (8 * RULES)))

    def _passes(self, check: Gap, policy: PolicyCore) -> bool:
        enough = self.stages.exhaustive or check.paths >= self._paths(policy)
        within = check.upper_percent <= self.percent
        return check.iteration == policy.iterations and enough and within

    def __call__(self, policy: PolicyCore) -> str | None:
        checks, estimate = policy.training.gap_checks, partial(estimate_gap, self.stages, self.seed)
        # A path on which the policy is infeasible shows that training must go on.
        with suppress(Stranded):
            if self._due(policy) and np.isfinite(policy.bound):
                checks.append(estimate(self._paths(policy), CHECK, self.percent))
            if checks and self._passes(checks[-1], policy):
                if self.reports and not self.stages.exhaustive:
                    self.report(policy)
                return "gap"
        return None


@dataclass(frozen=True)
class ThenRefined:
    """One of the rules on the bound has been met, and the refiner has had its iterations."""

    rules: list[_Rule]
    refiner: Refiner
    limits: tuple[float, float]
    """The settings `gap` and `stall`."""
    gap: GapLimit | None

    def _note(self, policy: PolicyCore, reason: str) -> None:
        state = policy.training
        state.refinement = replace(state.refinement, reason=reason, limits=self.limits)

    def _first_reason(self, policy: PolicyCore) -> str:
        gap_percent, _ = self.limits
        if gap_percent or policy.iterations < _BEFORE_REFINING or np.isinf(policy.bound):
            return next(filter(None, (rule(policy) for rule in self.rules)), "")
        return self.refiner.name

    def __call__(self, policy: PolicyCore) -> str | None:
        before = policy.training.refinement
        if not (before.reason and before.limits == self.limits):
            self._note(policy, self._first_reason(policy))
        reason = policy.training.refinement.reason
        if not reason or (np.isfinite(policy.bound) and self.refiner.wanted()):
            return None
        if reason == self.refiner.name:
            return reason if self.refiner.reached() else "stall"
        # More cuts can lead the policy to states where it does worse.
        with suppress(Stranded):
            if reason != "gap" or self.gap is None or self.gap.report(policy):
                return reason
        self._note(policy, "")
        return None


def own_rules(given: StoppingRule | Sequence[StoppingRule], ranks: Ranks) -> list[StoppingRule]:
    """A user's rules as one that all ranks answer alike, whatever clock or file each looks at."""
    rules = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    for rule in rules:
        if isinstance(rule, type) or not callable(rule):
            raise InputError(f"a stopping rule is a function of the policy, unlike {rule!r:.60}")

    def first_reason(policy: Policy) -> str | None:
        mine = next(filter(None, (rule(policy) for rule in rules)), None)
        reason = next(filter(None, ranks.all(mine)), None)
        return reason if reason is None or isinstance(reason, str) else "rule"

    return [first_reason] if rules else []


def _limits(s: Settings) -> list[_Rule]:
    rules: list[_Rule] = []
    if s.iterations is not None:
        rules.append(IterationLimit(s.iterations))
    if s.time_limit is not None:
        rules.append(TimeLimit(s.time_limit))
    return rules


def _rules_on_the_bound(s: Settings, stages: Stages, refiner: Refiner | None) -> list[_Rule]:
    rules: list[_Rule] = []
    gap = None
    if s.gap and not stages.aversion:
        narrow = s.paths_at(0) < min(s.forward_paths, _FIRST_CHECK)
        waits = narrow and all(stage.nodes == 1 for stage in stages.problem.stages)
        gap = GapLimit(s.gap, stages, s.seed, s.forward_paths, refiner is None, waits)
        rules.append(gap)
    if s.stall or (s.gap and stages.aversion):
        # A risk-averse policy has no gap to stop on, so its bound must move by a tenth of it.
        tolerance = max(1e-9, (1e-3 if stages.aversion else 1e-4) * s.gap)
        window = s.window(s.stall or Settings.stall, _SWEEPS if stages.exhaustive else 3)
        boundless, widening = iterations_without_bound(stages), s if s.first_paths else None
        rules.append(Stall(window, tolerance, stages.exhaustive, boundless, widening))
    return [ThenRefined(rules, refiner, (s.gap, s.stall), gap)] if refiner else rules


class Stopping:
    """The caller's rules are asked first, so they see every iteration."""

    def __init__(
        self,
        stages: Stages,
        settings: Settings,
        callers: Sequence[StoppingRule],
        front: Policy,
        refiner: Refiner | None = None,
    ) -> None:
        self._policy = stages.policy
        self._rules = [partial(rule, front) for rule in callers]
        built_in = _limits(settings) + _rules_on_the_bound(settings, stages, refiner)
        self._rules += [partial(rule, stages.policy) for rule in built_in]

    def reason(self) -> str | None:
        """None before the first iteration, and while a backward pass is unfinished."""
        if not self._policy.iterations or self._policy.training.trials:
            return None
        return next(filter(None, (rule() for rule in self._rules)), None)
