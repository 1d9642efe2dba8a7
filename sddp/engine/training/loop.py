"""The training loop: forward pass, backward pass, bound, stop."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sddp.engine.extension import StoppingRule
from sddp.engine.families.schedule import Schedule
from sddp.engine.parallel.ranks import Ranks, world
from sddp.engine.policy import Policy, PolicyCore
from sddp.engine.settings import Settings, make_settings
from sddp.engine.stages import Stages
from sddp.engine.training.backward import Backward
from sddp.engine.training.caveats import caveats, from_whole_tree
from sddp.engine.training.forward import Forward
from sddp.engine.training.refinement import Refiner
from sddp.engine.training.relaxation import FIRST_PATHS, Relaxation
from sddp.engine.training.size import check_memory, sizes_of
from sddp.engine.training.stopping import Stopping, own_rules
from sddp.engine.training.watchdog import watchdog
from sddp.errors import Interrupted, SolveError
from sddp.model.graph import Model, compiled
from sddp.model.problem import Problem

LEAST_SECONDS = 2.0
"""Whatever the time limit, so that a small problem always gets an iteration."""


class Trainer:
    """Trains a new policy, or goes on with one that was trained on the same problem."""

    def __init__(
        self, problem: Problem, settings: Settings, ranks: Ranks, policy: PolicyCore | None = None
    ) -> None:
        ranks.each(lambda: check_memory(sizes_of(problem, settings)))
        self.policy = policy = policy or PolicyCore.empty(problem)
        self._start = time.perf_counter() - policy.train_seconds
        self.problem, self.settings, self.ranks = problem, settings, ranks
        self.front, self._clock_at_start = Policy(policy), ranks.clock.read()
        settings.check_suits(problem)
        self.schedule = Schedule(problem, settings, policy)
        self.stages = Stages(problem, policy, ranks, settings, self.schedule.allows_recycling)
        self.forward = Forward(self.stages, settings)
        self._relaxation: Relaxation | None = None
        self.backward = Backward(self.stages, self.schedule, settings.multi_cuts, settings.waves)
        policy.bases = [stage.solver.bases for stage in self.stages.solvers]
        policy.settings = settings.record(self.schedule.names)
        self.refiner: Refiner | None = None

    @property
    def first_paths(self) -> int:
        """How many trial states the first backward pass should have."""
        return FIRST_PATHS if self._relaxation else self.settings.paths_at(0)

    def relax(self, problem: Problem) -> None:
        """Train on this relaxation while that pays. The policy may have no other cuts."""
        if not self.policy.training.relaxed_bases:
            self.policy.training.last_relaxed = None
        self._relaxation = Relaxation(self.stages, problem, self.settings, self.schedule)

    def _end_relaxation(self) -> None:
        state = self.policy.training
        self.settle()
        state.last_relaxed, state.relaxed_bases = self.policy.iterations, []
        self._relaxation = self.stages.relaxed = None

    def iterate(self) -> None:
        state = self.policy.training
        if self.refiner and state.refinement.reason and state.trials is None:
            self._begin_refining(self.refiner)
        if state.refinement.iteration > self.policy.iterations:
            self._refine()
            return
        state.refinement = replace(state.refinement, reason="")
        if self._relaxation:
            self._relaxation.run()
        else:
            if state.relaxed_bases:
                self._end_relaxation()
            if self.settings.first_paths:
                since = self.policy.iterations - (state.last_relaxed or 0)
                self.stages.forward_paths = self.settings.paths_at(since)
            self.backward.run(self.forward.run())
        self.policy.add_iteration(self.backward.bound(), self.tick())
        if self._relaxation and state.last_relaxed is not None:
            self._end_relaxation()

    def _begin_refining(self, refiner: Refiner) -> None:
        policy, state = self.policy, self.policy.training
        if self._relaxation:
            self._end_relaxation()
        with self.stages.undo.step(state):
            state.begin_iteration(policy.cut_count())
            state.trials = refiner.trials()
            state.refinement = replace(state.refinement, iteration=policy.iterations + 1)

    def _refine(self) -> None:
        """A run that resumes without a refiner still ends the pass that was begun."""
        assert self.policy.training.trials is not None
        self.backward.refine(self.policy.training.trials)
        bound = self.backward.bound()
        if self.refiner:
            self.refiner.read()
        self.policy.add_iteration(bound, self.tick())

    def run(self, rules: Sequence[StoppingRule] = ()) -> Policy:
        policy = self.policy
        stopping = Stopping(self.stages, self.settings, rules, self.front, self.refiner)
        policy.stop_reason, bound_before = "", policy.bound
        try:
            with watchdog(self.stages.stop, self._seconds_left(), self.ranks.interruptible):
                while not (reason := stopping.reason()):
                    self.iterate()
        except Interrupted:
            reason = "signal" if any(self.ranks.all(self.ranks.interrupted)) else "time_limit"
        except SolveError as error:
            error.policy, policy.stop_reason = self.front, "failure"
            raise
        policy.stop_reason = reason
        self.settle()
        still_true = from_whole_tree(policy) if policy.bound == bound_before else []
        policy.warnings = caveats(self.stages, self.settings, self.schedule, self.backward.last)
        policy.warnings += still_true
        return self.front

    def _seconds_left(self) -> float | None:
        if self.settings.time_limit is None:
            return None
        return max(self.settings.time_limit - (time.perf_counter() - self._start), LEAST_SECONDS)

    def tick(self) -> float:
        """Bring `train_seconds` up to date. All ranks go by the clock of the first."""
        self.policy.train_seconds = self.ranks.all(time.perf_counter() - self._start)[0]
        return self.policy.train_seconds

    def time_spent(self) -> dict[str, float]:
        """The seconds of each kind since this trainer was made, on average over the ranks."""
        now = self.ranks.clock.read()
        spent = self.ranks.all([now[kind] - self._clock_at_start[kind] for kind in now])
        return dict(zip(now, np.mean(spent, axis=0).tolist(), strict=True))

    def settle(self) -> None:
        """Bring the policy's record up to date, as before saving it."""
        self.tick()
        for stages in filter(None, (self.stages, self.stages.relaxed)):
            stages.take_counts(self.policy.solves)


@cache
def warm_up(ranks: Ranks) -> None:
    """Compile or load the kernels. Rank 0 goes first, so that the others find them cached."""

    def train_a_little() -> None:
        model = Model(3)
        for stage in model:
            stock = stage.state("stock", upper=2, initial=1)
            stage.add(stock.end <= stock.start + stage.random([0, 1]))
            stage.objective(-stock.end)
        Trainer(compiled(model), Settings(iterations=1), Ranks()).run()

    ranks.first(train_a_little)
    if ranks.size > 1:
        ranks.each(train_a_little)


def train(model: Model | Problem, *, rules: Sequence[StoppingRule] = (), **settings: Any) -> Policy:
    """Train a policy. Under an MPI launcher each rank gets the same one.

    The settings are the keys of a case's `[training]` except `simulations`. Here the defaults are
    `gap=0`, `forward_paths=2`, `mip_gap=0` and no `mip_nodes`. `rules` are more reasons to stop.
    `risk` may be a list with a measure for each stage. With `along`, which is as in `simulate`, the
    forward passes take those paths in turn. The bound is then valid, but need not be reached.
    """
    chosen, ranks = make_settings(settings), world()
    rules = own_rules(rules, ranks)
    if not rules:
        chosen.check_ends()
    with ranks.together():
        problem = compiled(model)
        warm_up(ranks)
        return Trainer(problem, chosen, ranks).run(rules)
