"""Raising the level of a cycle's cuts, which laps alone would do only by the discount of each.

Let V be the cuts of the last stage, T one lap of Bellman's recursion, and b its least discount. A
cut has depth j if j backward laps lie between a reference V_0 and it, and V_j is V with the cuts up
to that depth. If V_n >= V_0 + d at every state, let e = d / (1 - b^n). Then W = max_j V_j + b^j e
has T W >= W, as V_n + b^n e >= V_0 + e, and so it is below the optimum. Each cut may thus rise by
b^j e, and is still below the next stage's expected optimum.

Without a discount the future leaves out g a lap, and T V >= V + g proves that no policy has a lower
long-run mean. The same d then adds d / n to g, if each cut falls by j d / n.
"""

from collections.abc import Iterator

import numpy as np

from sddp.engine.cuts.rises import Rises
from sddp.engine.policy import PolicyCore
from sddp.engine.stages import Stages
from sddp.model.problem import Edge
from solvers.jit import Ints

_ROUNDING = 1e-8
_WORTH = 0.5
"""The cuts are raised once this share of their rise at the latest trial states is proven."""
_LONGEST = 0.5
"""Or else once the laps since the reference discount by so much."""


def _least_discount(stages: Stages, edge: Edge) -> float:
    """What the future after the edge's child counts for, at least, in that after its parent."""
    return float(edge.transition.sum(axis=1).min()) * stages.problem.stages[edge.child].discount


def _sizes(policy: PolicyCore) -> Ints:
    return np.concatenate([pool.counts for pool in policy.pools])


def note_cuts_within_lap(policy: PolicyCore) -> None:
    """Where a stage follows itself, a second family builds on the first one's cuts as on a lap."""
    laps = policy.training.laps
    if laps and (laps[-1] != _sizes(policy)).any():
        policy.training.laps = [*laps, _sizes(policy)]


class Level:
    """`training.laps` has a row for V_0 and for each lap since: the size of every node's pool."""

    def __init__(self, stages: Stages) -> None:
        problem, self._stages = stages.problem, stages
        # A given floor is not known to be below the next stage's optimum, as the proof needs.
        given = any(stage.floor_is_given for stage in problem.stages[:-1])
        self._discount = float(np.prod([_least_discount(stages, edge) for edge in problem.lap]))
        self._applies = problem.average or (problem.cyclic and 0 < self._discount < 1 and not given)
        self._rises = Rises(stages)

    def note_lap(self) -> None:
        """After a backward step has given the last stage its cuts."""
        policy = self._stages.policy
        # Other cuts have no known depth, or need not be below the next stage's optimum.
        others = policy.training.multi_cuts or policy.imported_from or policy.has_trusted_cuts
        if self._applies and not others:
            policy.training.laps.append(_sizes(policy))
        else:
            policy.training.laps = []

    def _depths(self, t: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each node of a stage, with the depths of its cuts."""
        pools, laps = self._stages.policy.pools, np.array(self._stages.policy.training.laps)
        first = sum(pool.nodes for pool in pools[:t])
        for node, count in enumerate(pools[t].counts):
            depth = np.searchsorted(laps[:, first + node], np.arange(count), side="right")
            yield node, depth if t == len(pools) - 1 else np.maximum(depth - 1, 0)

    def _raise(self, amount: float) -> None:
        stages = self._stages
        for edge in stages.problem.edges[-2::-1]:
            pool = stages.policy.pools[edge.child]
            for node, depth in self._depths(edge.child):
                pool.raise_cuts(node, amount * self._discount**depth)
                if pool.counts[node]:
                    floor = np.append(np.zeros(pool.dimension), pool.floor + amount)
                    pool.insert(node, floor, pool.trial_states(node)[0])
            amount *= _least_discount(stages, edge)

    def _leave_out(self, amount: float) -> None:
        policy = self._stages.policy
        assert policy.lap_cost is not None
        for t, pool in enumerate(policy.pools):
            for node, depth in self._depths(t):
                pool.raise_cuts(node, -amount * depth)
        policy.lap_cost += amount

    def _recent_rise(self, counts: Ints) -> float:
        """At the latest trial states. No proof for all states can give more."""
        pool = self._stages.solvers[-1].pool
        node = int(pool.counts.argmax())
        states, old = pool.trial_states(node)[-8:], pool.cuts(node)[: counts[node]]
        before = (states[:, None] * old[:, :-1]).sum(axis=2) + old[:, -1]
        rises = pool.evaluate(node, states)[0] - before.max(axis=1, initial=pool.floor)
        return float(np.median(rises)) if len(rises) else 0.0

    def improve(self) -> None:
        """Raise the cuts if enough is proven. The present ones are then the reference."""
        state = self._stages.policy.training
        if len(state.laps) < 2:
            return
        counts = state.laps[0][-self._stages.solvers[-1].pool.nodes :]
        least, laps = float(self._rises.since(counts).least.min()), len(state.laps) - 1
        enough = least >= _WORTH * self._recent_rise(counts) or self._discount**laps < _LONGEST
        # A rise within the solver's tolerance proves nothing, and would be magnified.
        size = np.abs(self._stages.solvers[-1].pool.cuts(0)[:, -1]).max(initial=0.0)
        proven = max(least - _ROUNDING * size, 0.0)
        if proven and self._stages.problem.average:
            self._leave_out(proven / laps)
        elif proven and enough:
            self._raise(proven / (1 - self._discount**laps))
        if enough:
            state.laps = []
            self.note_lap()
