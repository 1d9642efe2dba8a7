"""The first iterations, on a relaxation of the stages that is far cheaper to solve.

It has the same states, nodes and outcomes, and its optimum is nowhere above theirs. So its cuts are
valid, and go into the policy's own pools. They cannot close the gap to less than the distance
between the two problems, so training turns to the stages themselves once it is near that.
"""

import numpy as np

from sddp.engine.evaluation.gap import estimate_gap, usual_paths
from sddp.engine.families.schedule import Schedule
from sddp.engine.settings import Settings
from sddp.engine.stages import Stages, StageSolver
from sddp.engine.subproblems import Subproblems
from sddp.engine.training.backward import Backward, Step
from sddp.engine.training.damping import decided_states
from sddp.engine.training.forward import Forward
from sddp.engine.training.trials import Trials
from sddp.model.problem import Problem
from solvers.batch import Batch
from solvers.jit import Floats, Ints
from solvers.program import Family
from stochastic.reduction import tour

FIRST_PATHS = 8
_PATHS = FIRST_PATHS, 16, 16, 32, 32, 64
"""By iteration, and then as the last. A state is solved at half of the outcomes."""
_RECYCLED_SHARE = 4
"""One in so many of the usual states for recycled cuts is kept, to save memory."""
_FIRST_LOOK, _LOOK_EVERY, _MOST_ITERATIONS = 3, 6, 63
NEAR = 0.5
"""It ends when its own gap is down to this share of its distance from the stages."""
_LEAST_GAP = 0.02
_STREAM = 7


def drawn_down(states: Floats, family: Family, rng: np.random.Generator) -> Floats:
    """With one store emptied, or nearly, in every fourth state. A policy runs one dry wherever its
    cuts have not seen the penalty for that, and few of its paths show it."""
    states, decided = states.copy(), np.flatnonzero(decided_states(family))
    rows = np.arange(1, len(states) if len(decided) else 0, 4)
    stores = rng.choice(decided, len(rows))
    lowest = family.program.lower[family.outputs[stores]]
    left = rng.uniform(-0.5, 0.7, len(rows)).clip(0)
    states[rows, stores] = lowest + left * (states[rows, stores] - lowest)
    return states


def _solve_at(stage: StageSolver, state: Floats, outcomes: Ints, bases: np.ndarray) -> Batch:
    """One outcome of each node, from these bases. The stage stores those that they end in."""
    nodes = np.arange(stage.arrays.nodes, dtype=np.int32)
    units = np.arange(len(nodes) + 1, dtype=np.int32)
    batch = Batch(stage.family, units, nodes, outcomes, nodes * stage.chunks, nodes)
    batch.point[:] = state
    stage.solver.adopt(bases)
    stage.solve(batch)
    stage.check(batch)
    stage.solver.bases[:] = np.repeat(batch.kept, stage.chunks, axis=0)
    return batch


class Relaxation:
    def __init__(
        self, stages: Stages, problem: Problem, settings: Settings, schedule: Schedule
    ) -> None:
        self._true, self._settings = stages, settings
        self.stages = relaxed = stages.relaxed_to(problem, settings)
        self._backward = Backward(relaxed, schedule, multi_cuts=False)
        self._steps = [Step(relaxed, edge) for edge in problem.edges]
        self._forward = Forward(relaxed, settings)
        state = stages.policy.training
        for stage, bases in zip(relaxed.solvers, state.relaxed_bases, strict=False):
            stage.solver.adopt(bases)
        state.relaxed_bases = [stage.solver.bases for stage in relaxed.solvers]

    def run(self) -> None:
        """The passes of one iteration. One that was interrupted goes on where it was."""
        policy = self.stages.policy
        if policy.training.trials is None:
            self.stages.forward_paths = _PATHS[min(policy.iterations, len(_PATHS) - 1)]
            self._vary(self._forward.run())
        trials = policy.training.trials
        assert trials is not None
        if trials.nodes is None:
            self._backward.run(trials)
            return
        for t in range(len(trials.states) - trials.done, 0, -1):
            self.stages.ranks.check_interrupt()
            with self.stages.undo.step(policy.training):
                self._cut(t, trials)
            trials.done += 1
        due = (policy.iterations + 1) % _LOOK_EVERY == _FIRST_LOOK
        if due and policy.training.last_look <= policy.iterations:
            with self.stages.undo.step(policy.training):
                self._look(trials)

    def _vary(self, trials: Trials) -> None:
        rng = np.random.default_rng([self._settings.seed, _STREAM, self.stages.policy.iterations])
        fewer = [own[: len(own) // _RECYCLED_SHARE] for own in trials.recycled]
        families = [stage.family for stage in self.stages.problem.stages[:-1]]
        trials.states, trials.recycled = (
            [drawn_down(own, family, rng) for own, family in zip(each, families, strict=True)]
            for each in (trials.states, fewer)
        )

    def _cut(self, t: int, trials: Trials) -> None:
        """A solve gives a plane for every outcome, so half of the outcomes at twice the states
        tell more than all of them do. The cuts are all recycled ones."""
        step, edge = self._steps[t], self.stages.problem.edges[t]
        states, pool = trials.states[t - 1], self.stages.solvers[t - 1].pool
        states = states[tour(states * step.stage.input_weight)]
        layout = step.layout((len(states) + 1) // 2)
        children = Subproblems(self.stages, edge, layout, states[::2], None)
        step.release(children)
        outcomes = step.stage.family.outcomes
        half = (2 * (np.arange(len(layout.node)) % outcomes) // outcomes + layout.node) % 2
        children.state = states[np.minimum(2 * layout.trial + half, len(states) - 1)]
        cut_at = np.concatenate([states, trials.recycled[t - 1]])
        step.recycle(pool, children, cut_at).take(self.stages.ranks)

    def _distance(self, trials: Trials) -> float:
        """How much more the stages cost than their relaxations, in all, along some of the trial
        states. This also gives the stages bases that suit the policy."""
        rng, total = np.random.default_rng([self._settings.seed, _STREAM]), 0.0
        states, solvers = [self.stages.problem.initial[None], *trials.states], self._true.solvers
        for t in reversed(range(len(solvers))):
            self.stages.ranks.check_interrupt()
            stage, relaxed = solvers[t], self.stages.solvers[t]
            for each in (stage, relaxed):
                self.stages.undo.keep_bases(each.solver.bases)
            chances = stage.arrays.probability
            outcomes = np.array([rng.choice(len(p), p=p / p.sum()) for p in chances], np.int32)
            start = stage if stage.solver.bases.any() else solvers[min(t + 1, len(solvers) - 1)]
            exact = _solve_at(stage, states[t][0], outcomes, start.solver.bases)
            cheap = _solve_at(relaxed, states[t][0], outcomes, relaxed.solver.bases)
            total += float((exact.value - cheap.value).mean())
        return total

    def _look(self, trials: Trials) -> None:
        """Decide whether this iteration is the last."""
        policy, distance = self.stages.policy, self._distance(trials)
        gap = estimate_gap(self.stages, self._settings.seed, usual_paths(self.stages.problem))
        enough = max(NEAR * 100 * distance / gap.base_money, _LEAST_GAP)
        policy.training.last_look = policy.iterations + 1
        if gap.percent <= enough or policy.iterations + 1 >= _MOST_ITERATIONS:
            policy.training.last_relaxed = policy.iterations + 1
