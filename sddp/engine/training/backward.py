"""The backward pass: from the last stage to the first, cuts at the trial states."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sddp.engine.cuts import audit
from sddp.engine.cuts.grouping import add_group_cuts, can_group
from sddp.engine.cuts.level import Level, note_cuts_within_lap
from sddp.engine.cuts.multicut import MultiCuts, empty_planes
from sddp.engine.cuts.offers import Offer, weigh_on_ranks, weighed
from sddp.engine.cuts.pool import CutPool
from sddp.engine.cuts.recycling import Recycler, highest_planes
from sddp.engine.cuts.reuse import reuse_planes
from sddp.engine.cuts.weighing import Weighing
from sddp.engine.families import Family
from sddp.engine.families.cells import Cells
from sddp.engine.families.schedule import Schedule
from sddp.engine.stages import Stages
from sddp.engine.subproblems import Layout, Subproblems
from sddp.engine.training.size import KEPT_BYTES
from sddp.engine.training.trials import Trials
from sddp.engine.training.waves import Waves
from sddp.model.problem import Edge
from solvers.batch import Batch
from solvers.jit import Floats, Ints
from stochastic.reduction import tour

_RECYCLED_GRAIN = 16


class Step:
    """Solves all of a stage's nodes at each trial state. One solve serves all its parents."""

    def __init__(self, stages: Stages, edge: Edge) -> None:
        self._stages, self._edge, self.stage = stages, edge, stages.solvers[edge.child]
        self._leads_to = edge.transition > 0
        self._nodes = np.flatnonzero(self._leads_to.any(axis=0)).astype(np.int32)
        self._branches = len(self._leads_to) > 1 and self._leads_to.sum(axis=0).max() == 1
        """In a tree no solve serves two parents, so only a state's own children are solved."""
        self.layout = lru_cache(maxsize=8)(self._layout)
        one = self.layout(1)
        self.weighing = Weighing.of(stages.problem, edge, one.node, one.outcome, stages.aversion)
        self._multi: MultiCuts | None = None

    def keep_planes(self) -> None:
        """Switch multi-cuts on."""
        t, parent = self._edge.parent, self._stages.solvers[self._edge.parent]
        if t not in (kept := self._stages.policy.training.multi_cuts):
            kept[t] = empty_planes(self.weighing, parent.pool.dimension)
        kept[t].share(self._stages.ranks)
        self._multi = multi = MultiCuts(kept[t], parent.pool, self.weighing)

        def tighten(batch: Batch) -> bool:
            self._stages.undo.keep_pool(parent.pool)
            return multi.tighten(batch)

        parent.tighten = tighten

    def _layout(self, trials: int) -> Layout:
        trial = np.repeat(np.arange(trials, dtype=np.int32), len(self._nodes))
        return Layout(self.stage, trial, np.tile(self._nodes, trials))

    def may_chain(self, trials: int) -> bool:
        return not self._stages.exhaustive and self.layout(trials).chain > 1

    def layout_for(self, trials: int, parents: Ints | None) -> Layout:
        if parents is None or not (self._branches and self._stages.exhaustive):
            return self.layout(trials)
        return Layout(self.stage, *np.array(self._leads_to[parents].nonzero(), np.int32))

    def children(self, states: Floats, parents: Ints | None) -> Subproblems:
        """`parents` are the nodes that the states were reached at, if they were."""
        layout = self.layout_for(len(states), parents)
        return Subproblems(self._stages, self._edge, layout, states, parents)

    @cached_property
    def _recycler(self) -> Recycler:
        one, stage = self.layout(1), self.stage
        assert stage.random_slopes is not None
        recycler = Recycler(
            per_trial=len(one.node),
            nodes=len(self._nodes),
            first=np.append(np.searchsorted(one.node, self._nodes), len(one.node)).astype(np.int32),
            outcome=one.outcome,
            outcomes=stage.family.outcomes,
            dimension=len(stage.family.inputs),
            random_slope_count=len(stage.random_slopes),
            random_slopes=stage.random_slopes,
        )
        recycler.allocate()
        return recycler

    def recycle(self, pool: CutPool, children: Subproblems, states: Floats) -> Offer:
        """Cuts at more states from the children's duals. The ranks share the states."""
        _ = children.relaxation
        r, batch = self._recycler, children.layout.relaxed[0]
        r.table, r.point, r.shared_at = batch.work.table, batch.work.point, batch.shared_at
        r.items, r.width = batch.table.shape

        def planes(own: slice) -> tuple[Floats, Floats]:
            r.count, r.states = len(states[own]), states[own].ravel()
            heights = np.empty(r.count * r.per_trial)
            slopes = np.empty((len(heights), r.dimension))
            r.heights, r.slopes = heights, slopes.ravel()
            highest_planes(r)
            return heights, slopes

        shape = len(states), r.dimension
        cut, slope = weigh_on_ranks(self.stage.ranks, self.weighing, shape, planes, _RECYCLED_GRAIN)
        # Or every stage would keep its own until the next pass.
        r.heights = r.slopes = r.table = r.point = r.states = np.zeros(0)
        return Offer(
            pool, states, cut - self._stages.policy.left_out(self._edge), slope, above_average=True
        )

    def _groups(self, children: Subproblems) -> Iterator[tuple[Any, Any, int, Weighing]]:
        """Trials, their items, the first parent that they give cuts to, and the weights of those.

        In a tree a trial state gives a cut to its own node alone, from the items that follow it.
        """
        layout = children.layout
        if len(layout.trial) == len(children.states) * self.weighing.items:
            yield slice(None), slice(None), 0, self.weighing
            return
        parents = self._leads_to.argmax(axis=0)[layout.node]
        for parent in np.unique(parents).tolist():
            own, follow = parents == parent, self._leads_to[parent, self.layout(1).node]
            weighing = self.weighing.only(parent, follow)
            yield np.unique(layout.trial[own]), own, parent, weighing

    def add_cuts(self, pool: CutPool, children: Subproblems, family: Family) -> Floats:
        """Returns how far each cut lifts its pool, by trial and parent."""
        if self._edge.child == self._edge.parent:
            note_cuts_within_lap(self._stages.policy)
        if isinstance(family, Cells):
            self._stages.keep_pools(self._edge.parent)
        heights, slopes = family.planes(children)
        gains = np.zeros((len(children.states), pool.nodes))
        for trials, items, first, weighing in self._groups(children):
            states = children.states[trials]
            if self._multi and weighing is self.weighing:
                self._multi.add(states, heights, slopes)
            height, slope = weighed(self.stage.ranks, weighing, heights[items], slopes[items])
            gains[trials, first : first + weighing.parents] = pool.add(
                states, height - self._stages.policy.left_out(self._edge), slope, first_node=first
            )
        gains = pool.beyond_cells(children.states, gains)
        if isinstance(family, Cells):
            gains += family.refine(pool, children, self._groups(children), self._multi)
        return gains

    def audit(self, children: Subproblems) -> None:
        """Check all the parent's cuts, old and new, against the solutions just found."""
        stages, edge, found = self._stages, self._edge, children.costs()
        # A cut on objective states holds only at the weights that a stage chooses for its prices.
        if not (found and stages.problem.plain and audit.applies(stages, edge, found[1])):
            return
        for trials, items, first, weighing in self._groups(children):
            weights, costs = weighing.weights, found[0][items]
            if weighing.measures:
                weights, costs = np.eye(weighing.parents), weighing.values(costs).ravel()
            audit.audit_all_nodes(stages, edge, children.states[trials], weights, costs, first)

    def release(self, children: Subproblems) -> None:
        """Let a large layout and its batch go with the children."""
        if children.layout.bytes * len(self._stages.solvers) > KEPT_BYTES:
            self.layout.cache_clear()


def _gain(gains: Floats, parents: Ints | None) -> float:
    """The sum over the trial states, each at the node that it was reached at."""
    own = gains.mean(axis=1) if parents is None else gains[np.arange(len(parents)), parents]
    return float(own.sum())


class Backward:
    def __init__(
        self, stages: Stages, schedule: Schedule, multi_cuts: bool, waves: int = 1
    ) -> None:
        self._stages, self._schedule, self._level = stages, schedule, Level(stages)
        self._groups = stages.may_recycle and can_group(stages.problem)
        self._reuses = stages.may_recycle and not (stages.exhaustive or stages.problem.cyclic)
        self._waves = Waves(stages, waves, self._children, self._step) if waves > 1 else None
        self.last: Trials | None = None
        """The trial states of the last pass that was finished."""
        self._steps = {edge: Step(stages, edge) for edge in stages.problem.edges}
        for step in list(self._steps.values())[1:] if multi_cuts else ():
            step.keep_planes()

    def _share_basis(self, t: int) -> None:
        """A stage that has never been solved starts from the bases of the next, if they fit."""
        solvers, solver = self._stages.solvers, self._stages.solvers[t].solver
        if t + 1 < len(solvers) and not solver.bases[0, 0] and not solver.bases[:, 0].any():
            solver.adopt(solvers[t + 1].solver.bases)

    def run(self, trials: Trials) -> None:
        """Cut every stage, from the last. A pass that was interrupted goes on where it was."""
        policy = self._stages.policy
        families = self._schedule.now()
        if self._waves:
            self._waves.run(trials, families)
        else:
            self._stage_by_stage(trials, families)
        self._level.improve()
        self.last = trials
        policy.training.all_families = not self._schedule.holds_back(families)

    def refine(self, trials: Trials) -> None:
        """As `run`, for the slopes at the trial states: with the first family alone, and in one
        wave, so that each cut is made from all the new ones after it."""
        self._stage_by_stage(trials, self._schedule.now()[:1])
        self._stages.policy.training.all_families = len(self._schedule.names) == 1

    def _stage_by_stage(self, trials: Trials, families: Sequence[Family]) -> None:
        stages, policy = self._stages, self._stages.policy
        route = stages.problem.route(len(trials.states) + 1)
        for t in range(len(trials.states) - trials.done, 0, -1):
            stages.ranks.check_interrupt()
            with stages.undo.step(policy.training):
                self._step(self._children(route[t], t, trials), t, trials, families)
            trials.done += 1
            if route[t].child <= route[t].parent:
                self._level.note_lap()

    def _children(self, edge: Edge, t: int, trials: Trials) -> Subproblems:
        """Of stage t of a walk, which `edge` leads to."""
        self._share_basis(edge.child)
        step = self._steps[edge]
        states = trials.states[t - 1]
        parents = None if trials.nodes is None else trials.nodes[t - 1, : len(states)]
        if step.may_chain(len(states)):
            order = tour(states * step.stage.input_weight)
            states, parents = states[order], None if parents is None else parents[order]
        return step.children(states, parents)

    def _step(
        self,
        children: Subproblems,
        t: int,
        trials: Trials,
        families: Sequence[Family],
        later: list[Offer] | None = None,
    ) -> None:
        """Solve stage t of a walk, and cut the one before.

        Recycled cuts that nothing in the step needs are left in `later`, if that is given.
        """
        edge, parents = children.edge, children.parents
        step, pool = self._steps[edge], self._stages.solvers[edge.parent].pool
        step.release(children)
        if len(families) > 1 or self._groups:
            self._stages.keep_pools(edge.parent)
        work, solutions = step.stage.work, self._stages.policy.training.solutions
        gains = step.add_cuts(pool, children, families[0])
        # Below the cuts in cells, recycled ones would only slow the scans.
        recycles = step.stage.recycles and not pool.has_cells
        if recycles and trials.recycled and len(trials.recycled[t - 1]):
            offer = step.recycle(pool, children, trials.recycled[t - 1])
            if later is not None and len(families) == 1 and not self._groups:
                later.append(offer)
            else:
                offer.take(self._stages.ranks)
        if self._groups:
            add_group_cuts(self._stages, children, step.weighing)
        uses = [(families[0], len(gains), _gain(gains, parents), step.stage.work - work)]
        for family in filter(self._schedule.is_due, families[1:]):
            work, gains = step.stage.work, step.add_cuts(pool, children, family)
            uses.append((family, len(gains), _gain(gains, parents), step.stage.work - work))
        self._schedule.note_step(uses)
        if self._reuses and self._stages.policy.training.solutions is not solutions:
            reuse_planes(self._stages, edge, step.layout(1), step.weighing)
        # A stage that follows itself was raised by one family's cuts before the next was asked, so
        # that one's cuts may rightly lie above the earlier solutions.
        if edge.child != edge.parent or len(uses) == 1:
            step.audit(children)

    def bound(self) -> float:
        """The first stage's expected optimum, which no policy can beat."""
        if (lap_cost := self._stages.policy.lap_cost) is not None:
            return lap_cost
        step = self._steps[self._stages.problem.edges[0]]
        children = step.children(self._stages.problem.initial[None], np.zeros(1, np.int32))
        with self._stages.undo.step(self._stages.policy.training):
            bounds = np.maximum(children.relaxation.bound, children.exact.bound)
        bound = float(step.weighing.values(bounds)[0, 0])
        return -np.inf if np.isnan(bound) else bound
