"""The training loop."""

import time
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from sddp.engine.backward import Backward
from sddp.engine.extension import CutFamily, StoppingRule
from sddp.engine.families import choose
from sddp.engine.families.benders import Benders
from sddp.engine.forward import TRAINING, Paths, PathStream, Walker, forward_pass
from sddp.engine.policy import Policy
from sddp.engine.ranks import Ranks, world
from sddp.engine.settings import Settings
from sddp.engine.stages import Stages
from sddp.engine.stopping import GapLimit, IterationLimit, Stall, TimeLimit, is_flat
from sddp.errors import InputError, SolveError, suggest
from sddp.model.graph import Model, compiled
from sddp.model.problem import Problem
from solvers.jit import Floats

_SETTLED_PATHS = 10
_SETTLED = 1e-3


class Trainer:
    """Trains a new policy, or goes on with one that was trained on the same problem."""

    def __init__(
        self, problem: Problem, settings: Settings, ranks: Ranks, policy: Policy | None = None
    ) -> None:
        self.policy = policy = policy or Policy._empty(problem)
        self._start = time.perf_counter() - policy.train_seconds
        self.problem, self.settings, self.ranks = problem, settings, ranks
        self.families = choose(settings.cuts, problem)
        self.stages = Stages(problem, policy, ranks, settings.options)
        policy._bases = [stage.solver.bases for stage in self.stages.solvers]
        policy._settings = {f.name: getattr(settings, f.name) for f in fields(settings)}
        policy._settings["cuts"] = [family.name for family in self.families]
        self._walker, self._backward = Walker(self.stages), Backward(self.stages)
        self._stream = PathStream(problem, settings.seed, TRAINING, stratified=True)
        self._trials: tuple[list[Floats], Paths] | None = None
        self._unsettled = 0

    def _iterate(self) -> None:
        policy, sign, count = self.policy, self.problem.sign, self.settings.forward_paths
        paths = self._stream[policy.iterations * count : (policy.iterations + 1) * count]
        families, enough = self._families_now()
        states = forward_pass(self.stages, self._walker, paths, integer=True)
        self._backward.run(states, paths.node, families, enough)
        bound = max(self._backward.bound(), sign * policy.bound)
        policy.bounds.append(sign * bound)
        policy.seconds.append(self.tick())
        self._trials = states, paths

    def _window(self, paths: int) -> int:
        return max(-(-paths // self.settings.forward_paths), 3)

    def _settled(self) -> bool:
        """Whether the bound has been nearly flat at any time."""
        bounds, window = self.policy.bounds, self._window(_SETTLED_PATHS)
        while self._unsettled < len(bounds):
            last = self._unsettled + 1
            if is_flat(bounds[max(last - 1 - window, 0) : last], window, _SETTLED):
                return True
            self._unsettled = last
        return False

    def _families_now(self) -> tuple[Sequence[CutFamily], float | None]:
        """The families of this iteration, and the gain at which a trial state needs no more."""
        families, schedule = self.families, self.settings.schedule
        if len(families) == 1 or schedule == "all":
            return families, None
        if not self._settled():
            return families[:1], None
        if schedule == "staged":
            return families, None
        return families, _SETTLED * abs(self.policy.bound) / len(self.problem.stages)

    def explore(self, states: Sequence[Floats]) -> None:
        """Make Benders cuts at these states, by stage, whether or not a path would reach them."""
        self._backward.run([np.ascontiguousarray(each) for each in states], None, [Benders()])

    def tick(self) -> float:
        """Bring `train_seconds` up to date. All ranks go by the clock of the first."""
        self.policy.train_seconds = self.ranks.all(time.perf_counter() - self._start)[0]
        return self.policy.train_seconds

    def _rules(self) -> list[StoppingRule]:
        s, rules = self.settings, list[StoppingRule]()
        if s.iterations is not None:
            rules.append(IterationLimit(s.iterations))
        if s.time_limit is not None:
            rules.append(TimeLimit(s.time_limit))
        if s.gap:
            rules.append(GapLimit(s.gap, self.stages, s.seed, s.forward_paths))
        if s.stall:
            rules.append(Stall(self._window(s.stall), max(1e-9, 1e-4 * s.gap)))
        return rules

    def run(self, rules: Sequence[StoppingRule] = ()) -> Policy:
        """The caller's rules are asked first, so they see every iteration."""
        policy, rules = self.policy, [*rules, *self._rules()]
        policy.stop_reason = ""
        try:
            while not policy.stop_reason:
                if policy.iterations:
                    policy.stop_reason = next(filter(None, (rule(policy) for rule in rules)), "")
                if not policy.stop_reason:
                    self._iterate()
        except SolveError as error:
            error.policy, policy.stop_reason = policy, "failure"
            raise
        self.tick()
        self.stages.take_counts(policy.solves)
        policy.warnings = self._warnings()
        return policy

    def _warnings(self) -> list[str]:
        warnings = []
        if self.policy.stop_reason == "stall" and (self.problem.integer or self.settings.gap):
            warnings.append(
                "The bound stalled, which does not show that the policy is optimal. See the gap."
            )
        if self._trials:
            states, paths = self._trials
            for stage, state, nodes in zip(self.stages.solvers, states, paths.node, strict=False):
                pool, given = stage.pool, stage.arrays.floor_is_given
                if given and _below_floor(pool.cuts(nodes[0]), state[0], pool.floor):
                    warnings.append(
                        f"The future_bound still binds after stage {stage.number}. If it is not a "
                        "true bound, the policy and its bound are wrong."
                    )
                    break
        return warnings


def _below_floor(cuts: Floats, state: Floats, floor: float) -> bool:
    heights = cuts[:, :-1] @ state + cuts[:, -1]
    return bool(heights.max(initial=-np.inf) < floor - 1e-9 * abs(floor))


@cache
def warm_up(ranks: Ranks) -> None:
    """Compile or load the kernels. Rank 0 goes first, so that the others find them cached."""

    def train_a_little() -> None:
        model = Model(2)
        for stage in model:
            stock = stage.state("stock", upper=1, initial=1)
            stage.objective(stock.start - stock.end)
        Trainer(compiled(model), Settings(iterations=1), Ranks()).run()

    ranks.first(train_a_little)
    if ranks.size > 1:
        ranks.each(train_a_little)


def make_settings(options: dict[str, Any]) -> Settings:
    known = [field.name for field in fields(Settings)]
    for name in sorted(options.keys() - set(known)):
        raise InputError(f"there is no setting '{name}'. {suggest(name, known)}")
    return Settings(**options)


def train(
    model: Model | Problem,
    *,
    rules: Sequence[Callable[[Policy], str | None]] = (),
    **settings: Any,
) -> Policy:
    """Train a policy. The keywords are those of `Settings`, and `rules` are more reasons to stop.

    Under an MPI launcher every rank must make this call, and each gets the same policy.
    """
    chosen, ranks = make_settings(settings), world()
    if not (rules or chosen.iterations or chosen.gap or chosen.stall) and chosen.time_limit is None:
        raise InputError("training would never end: set iterations, time_limit, gap or stall")
    with ranks.together():
        problem = compiled(model)
        warm_up(ranks)
        return Trainer(problem, chosen, ranks).run(rules)  # type: ignore[arg-type]
