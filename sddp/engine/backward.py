"""The backward pass: from the last stage to the first, cuts at the trial states."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from sddp.engine.children import Children, Layout
from sddp.engine.extension import CutFamily
from sddp.engine.pool import CutPool
from sddp.engine.recycling import Recycler, highest_planes
from sddp.engine.stages import Stages, StageSolver
from sddp.engine.trials import Trials
from sddp.errors import InputError
from solvers.jit import Floats, Ints, entry


@entry
def _average(weights: Floats, heights: Floats, slopes: Floats, cut: Floats, tilt: Floats) -> None:
    """Each trial's cut for each parent. Sums run in item order, so every rank gets the same."""
    items = weights.shape[1]
    for trial in range(cut.shape[0]):
        for parent in range(cut.shape[1]):
            for k in range(items):
                weight, item = weights[parent, k], trial * items + k
                if weight != 0.0:
                    cut[trial, parent] += weight * heights[item]
                    for d in range(slopes.shape[1]):
                        tilt[trial, parent, d] += weight * slopes[item, d]


class Step:
    """Solves all of a stage's nodes at each trial state. One solve serves all its parents."""

    def __init__(self, stage: StageSolver) -> None:
        self.stage, transition = stage, stage.arrays.transition
        self._nodes = np.flatnonzero(transition.any(axis=0)).astype(np.int32)
        self._leads_to = transition > 0
        self.layout = lru_cache(maxsize=8)(self._layout)
        one = self.layout(1)
        self.weights = np.ascontiguousarray(transition[:, one.node] * one.probability)

    def _layout(self, trials: int) -> Layout:
        trial = np.repeat(np.arange(trials, dtype=np.int32), len(self._nodes))
        return Layout(self.stage, trial, np.tile(self._nodes, trials))

    def children(self, states: Floats, parents: Ints | None) -> Children:
        """`parents` are the nodes that the states were reached at, if they were."""
        if parents is None:
            needed = np.zeros((len(states), self.stage.arrays.nodes), bool)
        else:
            needed = self._leads_to.take(parents, axis=0)
        return Children(self.layout(len(states)), states, needed)

    def expect(self, heights: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """By trial and parent, from planes by item."""
        shape = len(heights) // self.weights.shape[1], len(self.weights)
        cut, tilt = np.zeros(shape), np.zeros((*shape, slopes.shape[1]))
        _average(
            self.weights, np.array(heights, float), np.array(slopes, float, order="C"), cut, tilt
        )
        return cut, tilt

    @cached_property
    def _recycler(self) -> Recycler:
        one, stage = self.layout(1), self.stage
        assert stage.tilted is not None
        recycler = Recycler(
            per_trial=len(one.node),
            nodes=len(self._nodes),
            first=np.append(np.searchsorted(one.node, self._nodes), len(one.node)).astype(np.int32),
            outcome=one.outcome,
            outcomes=stage.family.outcomes,
            dimension=len(stage.family.inputs),
            tilted_count=len(stage.tilted),
            tilted=stage.tilted,
        )
        recycler.allocate()
        return recycler

    def recycle(self, pool: CutPool, children: Children, states: Floats) -> None:
        """Add cuts at more states from the children's duals. The ranks share the states."""
        _ = children.relaxation
        ranks, r, batch = self.stage.ranks, self._recycler, children._layout.relaxed[0]
        r.table, r.point, r.shared_at = batch.work.table, batch.work.point, batch.shared_at
        r.items, r.width = batch.table.shape
        mine = slice(*(len(states) * rank // ranks.size for rank in (ranks.rank, ranks.rank + 1)))
        r.count, r.states = len(states[mine]), states[mine].ravel()
        heights, slopes = (
            np.empty(r.count * r.per_trial),
            np.empty((r.count * r.per_trial, r.dimension)),
        )
        r.heights, r.slopes = heights, slopes.ravel()
        highest_planes(r)
        size = len(states) * pool.nodes
        buffer = np.zeros(size * (1 + r.dimension))
        cut, tilt = (
            buffer[:size].reshape(-1, pool.nodes),
            buffer[size:].reshape(len(states), pool.nodes, -1),
        )
        _average(self.weights, heights, slopes, cut[mine], tilt[mine])
        ranks.merge(buffer)
        pool.add(states, cut, tilt, picky=True)

    def add_cuts(self, pool: CutPool, children: Children, family: CutFamily) -> Floats:
        """Returns how far each cut lifts its pool, by trial and parent."""
        heights, slopes = map(np.asarray, family.planes(children))
        wanted = len(children._layout.trial), pool.dimension
        if heights.shape != wanted[:1] or slopes.shape != wanted:
            raise InputError(
                f"the cut family '{family.name}' must return heights of shape {wanted[:1]} and "
                f"slopes of shape {wanted}, not {heights.shape} and {slopes.shape}"
            )
        return pool.add(children._states, *self.expect(heights, slopes))


class Backward:
    def __init__(self, stages: Stages) -> None:
        self._stages, self._steps = stages, [Step(stage) for stage in stages.solvers]

    def _share_basis(self, t: int) -> None:
        """A stage that has never been solved starts from the bases of the next, if they fit."""
        solver = self._steps[t].stage.solver
        if t + 1 < len(self._steps) and not solver.bases[0, 0] and not solver.bases[:, 0].any():
            solver.adopt(self._steps[t + 1].stage.solver.bases)

    def step(
        self, t: int, trials: Trials, families: Sequence[CutFamily], enough: float | None
    ) -> None:
        """Solve stage t and cut the one before. A trial state gets no further family once a cut
        gains `enough` there."""
        self._share_basis(t)
        step, pool = self._steps[t], self._stages.solvers[t - 1].pool
        states = trials.states[t - 1]
        parents = None if trials.nodes is None else trials.nodes[t - 1, : len(states)]
        children = step.children(states, parents)
        gains = step.add_cuts(pool, children, families[0])
        if trials.recycled and len(trials.recycled[t - 1]) and step.stage.recycles:
            step.recycle(pool, children, trials.recycled[t - 1])
        for family in families[1:]:
            if enough is not None and parents is not None:
                left = np.flatnonzero(gains[np.arange(len(parents)), parents] <= enough)
                if not len(left):
                    break
                children = children._only(step.layout(len(left)), left.astype(np.int32))
                parents = parents[left]
            gains = step.add_cuts(pool, children, family)

    def bound(self) -> float:
        """The first stage's expected optimum, which no policy can beat."""
        step = self._steps[0]
        children = step.children(self._stages.problem.initial[None], np.zeros(1, np.int32))
        bounds = np.maximum(children.relaxation.bound, children.exact.bound)
        return float(step.expect(bounds, np.zeros((len(bounds), 0)))[0][0, 0])
