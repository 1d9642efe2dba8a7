"""A policy: the cuts of every stage and node, and the record of how they were trained."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sddp.engine.cuts.pool import CutPool
from sddp.engine.evaluation.estimate import Gap
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.risk import NEUTRAL
from sddp.engine.training.state import TrainingState
from sddp.errors import InputError
from sddp.front import Front
from sddp.model import objective_states
from sddp.model.moves import moves
from sddp.model.problem import Edge, Problem, StateLayout, state_names, state_vector
from solvers.jit import Floats, Singles

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False, repr=False)
class PolicyCore:
    """Behind a `Policy`, which describes the members that they share. Lists are by stage."""

    sense: str
    states: list[tuple[StateLayout, ...]]
    pools: list[CutPool]
    digests: list[str]
    """Of the stage problems that the cuts were made for."""
    bases: list[Singles | None]
    graph: dict[str, Any]
    """Each stage's discount, node names and moves, the stage that the last leads back to, which
    states the first passes on whole, and what sample of the true problem this is, if it is one."""
    settings: dict[str, Any] = field(default_factory=dict)
    imported_from: str = ""
    """The file of another program's cuts, if training began with one."""
    warm_start: str = ""
    """The run that it was started from, as a path from its own folder."""
    has_trusted_cuts: bool = False
    """Some are from a user's family that asked not to be checked."""
    family_uses: dict[str, int] = field(default_factory=dict)
    """At how many trial states each cut family was used. With 0, cuts of it may be inherited."""
    bounds: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    train_seconds: float = 0.0
    stop_reason: str = ""
    solves: dict[str, int] = field(default_factory=lambda: {"kernel": 0, "highs": 0})
    warnings: list[str] = field(default_factory=list)
    final_gap: Gap | None = None
    training: TrainingState = field(default_factory=TrainingState)
    lap_cost: float | None = None
    """In a cycle without discount: the proven mean cost of a lap, which the future leaves out."""

    @classmethod
    def empty(cls, problem: Problem) -> "PolicyCore":
        stages, first = problem.stages, problem.stages[0].family
        return cls(
            problem.sense,
            [stage.states for stage in stages],
            [CutPool(stage.nodes, len(stage.family.outputs), stage.floor) for stage in stages],
            [stage.digest for stage in stages],
            [None] * len(stages),
            graph={
                "discounts": [stage.discount for stage in stages],
                "nodes": problem.node_names(),
                "moves": moves(problem),
                "returns_to": problem.edges[-1].child if problem.cyclic else None,
                "whole_at_first": np.flatnonzero(first.program.integer[first.outputs]).tolist(),
                **({"initial": problem.initial.tolist()} if problem.cyclic else {}),
                **({"sample": problem.sample_text} if problem.sampling else {}),
                **objective_states.record(problem),
            },
            lap_cost=stages[-1].least_lap_cost,
        )

    @property
    def sign(self) -> float:
        return 1.0 if self.sense == "min" else -1.0

    @property
    def averse(self) -> bool:
        return self.settings.get("risk", NEUTRAL) != NEUTRAL

    @property
    def only_benders(self) -> bool:
        """Whether the cuts hold for the LP relaxations too, and so between whole numbers."""
        return self.family_uses.keys() <= {"benders"}

    @property
    def bound_name(self) -> str:
        name = "bound" if self.lap_cost is None else "bound per lap"
        return f"sample's {name}" if "sample" in self.graph else name

    def left_out(self, edge: Edge) -> float:
        """How far the cuts before `edge` lie below the expected optimum after it, on purpose."""
        return (self.lap_cost or 0.0) * (edge.child <= edge.parent)

    def share(self, ranks: Ranks) -> None:
        """Keep one copy of the cuts on each host."""
        for pool in (*self.pools, *self.training.multi_cuts.values()):
            pool.share(ranks)

    @property
    def has_cells(self) -> bool:
        return any(pool.has_cells for pool in self.pools)

    def cut_count(self) -> int:
        pools = *self.pools, *self.training.multi_cuts.values()
        cells = sum(len(pool.cell_cuts.cuts) + len(pool.cell_cuts.splits) for pool in self.pools)
        return cells + sum(
            int(pool.counts.sum() + pool.planes.feasibility_count.sum()) for pool in pools
        )

    def add_iteration(self, cost_bound: float, seconds: float) -> None:
        self.bounds.append(self.sign * max(cost_bound, self.sign * self.bound))
        self.seconds.append(seconds)
        self.training.end_iteration(self.cut_count())

    @property
    def stages(self) -> int:
        return len(self.pools)

    @property
    def iterations(self) -> int:
        return len(self.bounds)

    @property
    def bound(self) -> float:
        return self.bounds[-1] if self.bounds else -self.sign * np.inf

    @property
    def gap(self) -> Gap | None:
        if self.final_gap and self.final_gap.iteration == self.iterations:
            return self.final_gap
        return (
            self.training.gap_checks[-1]
            if self.stop_reason == "gap" and self.training.gap_checks
            else None
        )

    @property
    def convergence(self) -> "pd.DataFrame":
        import pandas as pd

        iterations = np.arange(1, self.iterations + 1)
        table = pd.DataFrame(
            {"iteration": iterations, "bound": self.bounds, "seconds": self.seconds}
        )
        for name in ("percent", "half_width_percent", "paths", "money", "upper_money"):
            known = {
                gap.iteration: getattr(gap, name)
                for gap in filter(None, [*self.training.gap_checks, self.gap])
            }
            table[f"gap_{name}"] = [known.get(k, np.nan) for k in iterations.tolist()]
        return table.astype({"gap_paths": "Int64"})

    def pool(self, stage: int, node: int) -> CutPool:
        if not 1 <= stage <= self.stages:
            raise InputError(f"there is no stage {stage}; they are 1 to {self.stages}")
        pool = self.pools[stage - 1]
        if not 1 <= node <= pool.nodes:
            raise InputError(f"stage {stage} has no node {node}; they are 1 to {pool.nodes}")
        return pool

    def starts_as(self, problem: Problem) -> bool:
        """A cycle's `graph` has its initial state, which the digests lack if stage 1 repeats."""
        initial = problem.initial.tolist()
        return self.graph.get("initial", initial) == initial

    def check_fits(self, problem: Problem) -> None:
        """A policy can steer any model with the same sense, stages, nodes and states."""
        if (problem.sense, len(problem.stages)) != (self.sense, self.stages):
            raise InputError(
                f"the policy has {self.stages} stages and the sense '{self.sense}', but the model "
                f"{len(problem.stages)} and '{problem.sense}'"
            )
        # Its cuts would have the wrong level, for the floors and for the totals.
        if (self.lap_cost is not None) != problem.average:
            which = "model" if problem.average else "policy"
            raise InputError(f"only the {which} is a cycle without discount, so they do not fit")
        for t, (stage, pool) in enumerate(zip(problem.stages, self.pools, strict=True)):
            if stage.nodes != pool.nodes:
                raise InputError(
                    f"stage {t + 1} has {pool.nodes} nodes in the policy, "
                    f"but {stage.nodes} in the model"
                )
            if stage.states != self.states[t]:
                ours, theirs = (
                    ", ".join(
                        f"{s.name}{list(s.shape)}{' in digits' * bool(s.bits)}" for s in states
                    )
                    for states in (self.states[t], stage.states)
                )
                raise InputError(f"the policy has the states {ours}, but the model {theirs}")


class Policy(Front[PolicyCore]):
    """The cuts of every stage and node, and the record of their training.

    A `state` gives each of the model's states a value by its name.
    """

    sense: str
    """Either "min" or "max"."""
    stages: int
    """The number of stages."""
    iterations: int
    """The number of iterations that are complete."""
    bound: float
    """No policy has a lower expected cost, or a higher expected profit.

    With a risk measure, it bounds the nested measure in place of the expectation. Where outcomes
    are sampled, it holds for that sample and not for the true problem. In a cycle without discount
    it bounds the long-run mean of one lap, and only differences of `future_value` have a meaning.
    """
    bounds: list[float]
    """The bound after each iteration."""
    seconds: list[float]
    """The training time up to the end of each iteration."""
    train_seconds: float
    """The whole training time, including the checks of the gap."""
    stop_reason: str
    """One of "gap", "stall", "iterations", "time_limit", "signal" and "failure", or a rule's.

    A hydro run with a `water_value_error` and no gap has that name when it gets there.
    """
    solves: dict[str, int]
    """How many stage problems of training "kernel" and "highs" each solved."""
    warnings: list[str]
    """Texts on what you should know before you trust the bound."""
    gap: Gap | None
    """The estimate of the gap for the policy as it now is, if one was made."""
    convergence: "pd.DataFrame"
    """A row for each iteration: the bound, the seconds, and the gap where it was checked."""

    def __repr__(self) -> str:
        bound = f"{self._core.bound_name}={self.bound:.8g}"
        return f"Policy({bound}, iterations={self.iterations}, {self.stop_reason!r})"

    def _evaluate(
        self, stage: int, state: Mapping[str, ArrayLike], node: int
    ) -> tuple[Floats, ...]:
        pool = self._core.pool(stage, node)
        if objective_states.KEY in self._core.graph:
            about, layouts = self._core.graph[objective_states.KEY], self._core.states[stage - 1]
            cuts = pool.cuts(node - 1)
            return objective_states.future(about, stage - 1, layouts, cuts, state, self._core.sign)
        return pool.evaluate(node - 1, state_vector(self._core.states[stage - 1], state)[None])

    def future_value(self, stage: int, state: Mapping[str, ArrayLike], node: int = 1) -> float:
        """The expected cost or profit of the stages after `stage`, if it ends in `state`."""
        core, pool = self._core, self._core.pool(stage, node)
        if pool.has_cells:
            future = pool.future(node - 1, state_vector(core.states[stage - 1], state)[None])
            return core.sign * float(future[0])
        return core.sign * float(self._evaluate(stage, state, node)[0][0])

    def marginal_values(
        self, stage: int, state: Mapping[str, ArrayLike], node: int = 1
    ) -> dict[str, Floats]:
        """What one more unit of each state is worth: the profit it adds, or the cost it saves.

        For a state in binary digits, the worth of each digit. Where the future has cuts in cells,
        this is the slope of its convex part.
        """
        worth, values, first = 0.0 - self._evaluate(stage, state, node)[1][0], {}, 0
        for layout in objective_states.declared(self._core.states[stage - 1]):
            part = worth[first : first + layout.size]
            values[layout.name] = part if layout.bits else part.reshape(layout.shape)
            first += layout.size
        return values

    def cuts(self, stage: int, node: int = 1, *, selected: bool = False) -> "pd.DataFrame":
        """The linear cuts on `future_value`: the intercept, and a slope for each state. Cuts in
        cells are left out.

        With `selected`, only those that are the best at some trial state (Level 1).
        """
        import pandas as pd

        pool = self._core.pool(stage, node)
        names = state_names(self._core.states[stage - 1])
        cuts = 0.0 + self._core.sign * np.roll(pool.cuts(node - 1), 1, axis=1)
        table = pd.DataFrame(cuts, columns=["intercept", *names])
        return table[pool.selected(node - 1)] if selected else table
