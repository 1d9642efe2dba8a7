"""Trial states that are drawn in from the corners to which a young policy runs.

With many states, a few cuts leave most directions open, and each path ends a stage wherever they
are lowest: with some lakes full and others empty. A cut made there says little about the states
that a good policy reaches. So most trial states are moved towards the mean of earlier ones that are
worth about as much, which keeps a wet path wet. A cut is valid wherever it is made. The damping
ends in time, which keeps the convergence of plain SDDP.
"""

import numpy as np

from sddp.engine.cuts.pool import CutPool
from sddp.engine.stages import Stages
from sddp.engine.training.first_cuts import can_average
from sddp.engine.training.trials import EXPLORING_PER_PATH
from solvers.jit import Flags, Floats
from solvers.program import Family

LEAST_STATES = 12
"""That a stage decides. With fewer, only a problem that has first cuts is damped."""
_KEPT = 0.35, 0.35, 0.35, 0.7, 0.35, 0.7
"""Of a state's distance from its centre, by iteration in turn. Cuts near the centres do most for
the bound, and those further out for the policy."""
_RECENT, _NEIGHBOURS = 150, 0.15
"""A centre is the mean of this share of so many of the newest cuts' states."""
_STILL = 1e-4
_FREE_PATH = 16
"""One exploring path in so many is left as it is."""


def decided_states(family: Family) -> Flags:
    """By output: whether a decision can move it. An equation in the inputs fixes an inflow."""
    program, rows = family.program, family.program.matrix.indices
    free = ~np.isin(program.entry_columns, family.inputs)
    alone = np.bincount(rows[free], minlength=len(program.row_lower)) == 1
    fixes = alone & (program.row_lower == program.row_upper)
    return ~np.isin(family.outputs, program.entry_columns[free & fixes[rows]])


def _centres(pool: CutPool, states: Floats, decided: Flags) -> Floats | None:
    node = int(pool.counts.argmax())
    if not pool.counts[node]:
        return None
    earlier = pool.trial_states(node)[-_RECENT:]
    worth = np.median(pool.cuts(node)[-_RECENT:, :-1], axis=0) * decided
    apart = np.abs((states * worth).sum(axis=1)[:, None] - (earlier * worth).sum(axis=1))
    count = max(int(_NEIGHBOURS * len(earlier)), 1)
    return earlier[apart.argsort(axis=1, kind="stable")[:, :count]].mean(axis=1)


class Damping:
    """A stage that decides n states is damped for the first n * n forward paths."""

    def __init__(self, stages: Stages) -> None:
        self._stages, problem = stages, stages.problem
        suits = problem.plain and not (problem.integer or problem.cyclic)
        self._decided = [decided_states(stage.family) for stage in problem.stages if suits]
        self._least = 2 if can_average(stages) else LEAST_STATES

    def _drawn_in(self, t: int, states: Floats, iteration: int) -> Floats:
        problem, decided = self._stages.problem, self._decided[t]
        centres = _centres(self._stages.solvers[t].pool, states, decided)
        if centres is None and states.shape[1] != len(problem.initial):
            return states
        centres, child = problem.initial if centres is None else centres, problem.stages[t + 1]
        lower, upper = child.family.program.lower, child.family.program.upper
        moved = centres + _KEPT[iteration % len(_KEPT)] * (states - centres)
        moved = np.clip(moved, lower[child.family.inputs], upper[child.family.inputs])
        damped = (iteration * len(states) + np.arange(len(states))) % _FREE_PATH != 0
        return np.where((damped | (iteration == 0))[:, None] & decided, moved, states)

    def _rests(self, iteration: int) -> bool:
        """Near the centres the future may be flat. So if the bound does not move, every other
        iteration goes where the policy does."""
        policy = self._stages.policy
        # Where some states are infeasible, so may a mean be.
        if not self._decided or policy.training.last_feasibility_cut:
            return True
        last = policy.bounds[-2:]
        is_still = len(last) == 2 and abs(last[1] - last[0]) <= _STILL * abs(last[1])
        return iteration % 2 == 0 and is_still

    def apply(self, explored: list[Floats], iteration: int) -> tuple[list[Floats], list[Floats]]:
        """By stage: the states to choose the trial states among, and those to recycle around."""
        candidates, wide = list(explored), list(explored)
        if self._rests(iteration):
            return candidates, wide
        for t, states in enumerate(explored):
            count, paths = self._decided[t].sum(), iteration * len(states) / EXPLORING_PER_PATH
            if count >= self._least and paths < count**2:
                candidates[t] = self._drawn_in(t, states, iteration)
                wide[t] = np.concatenate([candidates[t], states])
        return candidates, wide
