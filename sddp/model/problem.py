"""A compiled model: all that the engine sees. It is always a minimisation."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sddp.errors import InputError, suggest
from sddp.model.expression import Expression, numbers
from sddp.model.sampling import Sampling
from solvers.jit import Floats, Ints
from solvers.program import Family, Program
from solvers.solver import Solver


def element_names(name: str, shape: tuple[int, ...], first: int = 0) -> list[str]:
    """Python counts elements from 0, and Julia from 1."""
    return [
        f"{name}[{','.join(str(k + first) for k in at)}]" if at else name
        for at in np.ndindex(shape)
    ]


@dataclass(frozen=True)
class StateLayout:
    """How one named state lies in the state vector: as it is, or as binary digits."""

    name: str
    shape: tuple[int, ...]
    origin: tuple[float, ...] = ()
    precision: tuple[float, ...] = ()
    bits: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return sum(self.bits) if self.bits else math.prod(self.shape)

    def weights(self) -> Floats:
        """An expanded state is origin + weights @ digits."""
        weights, first = np.zeros((len(self.bits), self.size)), 0
        for k, bits in enumerate(self.bits):
            weights[k, first : first + bits] = self.precision[k] * 2.0 ** np.arange(bits)
            first += bits
        return weights

    def encode(self, values: Floats) -> Floats:
        """By point and coordinate, from values by point and element. Expansion rounds."""
        if not self.bits:
            return values
        steps = np.round((values - self.origin) / self.precision)
        levels = np.clip(steps, 0, 2 ** np.array(self.bits) - 1).astype(int)
        digits = [levels[:, [k]] >> np.arange(bits) & 1 for k, bits in enumerate(self.bits)]
        return np.concatenate(digits, axis=1).astype(float)

    def decode(self, coordinates: Floats) -> Floats:
        return self.origin + coordinates @ self.weights().T if self.bits else coordinates

    def names(self, first: int = 0) -> list[str]:
        names = element_names(self.name, self.shape, first)
        if not self.bits:
            return names
        return [
            f"{n}.bit{k}" for n, bits in zip(names, self.bits, strict=True) for k in range(bits)
        ]


def state_names(layouts: Sequence[StateLayout], first: int = 0) -> list[str]:
    """One for each coordinate of the state vector."""
    return [name for layout in layouts for name in layout.names(first)]


def state_vector(layouts: Sequence[StateLayout], values: Mapping[str, ArrayLike]) -> Floats:
    known = [layout.name for layout in layouts]
    for name in sorted(values.keys() - set(known)):
        raise InputError(f"there is no state '{name}'. {suggest(name, known)}")
    parts = [np.zeros(0)]
    for layout in layouts:
        if layout.name not in values:
            raise InputError(f"the state '{layout.name}' needs a value")
        given = numbers(values[layout.name])
        if given.shape not in ((), layout.shape) or not np.isfinite(given).all():
            raise InputError(
                f"the state '{layout.name}' takes finite numbers of shape {layout.shape}"
            )
        parts.append(layout.encode(np.broadcast_to(given, layout.shape).reshape(1, -1))[0])
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Edge:
    """The way from one stage to another. They are counted from 0, and the start is -1."""

    parent: int
    child: int
    transition: Floats
    chances: Floats
    """Of each outcome, by parent, node and outcome."""

    def weights(self, parents: Ints, nodes: Ints, outcomes: Ints) -> Floats:
        return self.transition[parents, nodes] * self.chances[parents, nodes, outcomes]


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Of a stage with a user's objective states. See `priced`. All is in the model's own sign."""

    names: tuple[str, ...]
    slopes: Floats
    """The least and the most slope of the future in each price."""
    transfers: tuple[Expression, Expression, Expression, Expression]
    """The prices and the chosen slopes at the start, and the same at the end."""


@dataclass(frozen=True, eq=False)
class Hidden:
    """Of a problem whose nodes are beliefs."""

    problem: "Problem"
    """With the hidden nodes."""
    points: list[Floats]
    """By stage, node and hidden node."""
    rounded: bool
    """Whether beliefs are moved to a grid."""


@dataclass(frozen=True, eq=False)
class StageArrays:
    """The family's variants are the nodes, and its inputs and outputs the states.

    The cost of the future column is the discount factor, and its lower bound is the floor.
    """

    family: Family
    transition: Floats
    """From each node of the stage before to each node of this one."""
    probability: Floats
    """By node and outcome."""
    states: tuple[StateLayout, ...]
    """Of the outputs."""
    columns: dict[str, Ints] = field(default_factory=dict)
    rows: dict[str, Ints] = field(default_factory=dict)
    records: dict[str, Expression] = field(default_factory=dict)
    shadow_prices: dict[str, Ints] = field(default_factory=dict)
    floor_is_given: bool = False
    node_names: tuple[str, ...] = ()
    """As a problem file has them."""
    way_back: tuple[int, Floats] | None = None
    """From the last stage of a cycle: the stage that follows it, and the transition."""
    by_parent: Floats | None = None
    """The outcomes' probabilities by parent, node and outcome, if they depend on the parent.
    `probability` then only says which outcomes are possible."""
    by_last_stage: Floats | None = None
    """The same for the way back of a cycle, where they differ."""
    least_lap_cost: float | None = None
    """Of the last stage of a cycle without discount: no lap costs less."""
    solver: type[Solver] = Solver
    interpolation: Interpolation | None = None
    given_data: tuple[Floats, ...] = ()
    """The random and Markov data as they were written, each by element, node and outcome."""

    def random_data(self, nodes: Ints, outcomes: Ints) -> Floats:
        """For each pair, the numbers that tell it from the others. Where they were not written as
        such, they are those of the stage problem that vary, each counted once."""
        family, shape = self.family, self.probability.shape
        tables = [np.broadcast_to(t, (*t.shape[:-2], *shape)) for t in self.given_data]
        if tables:
            return np.vstack([t[..., nodes, outcomes].reshape(-1, len(nodes)) for t in tables]).T
        pairs = zip(nodes, outcomes, strict=True)
        rows = [np.append(family.variant_values[n], family.patches(n, k)) for n, k in pairs]
        return np.unique(rows, axis=1)

    @property
    def chances(self) -> Floats:
        """Of each outcome, by parent, node and outcome."""
        return self.chances_from(len(self.transition))

    def chances_from(self, parents: int) -> Floats:
        if self.by_parent is not None and len(self.by_parent) != parents:
            raise InputError(
                "probabilities by move need as many nodes before a cycle as at its end"
            )
        given = self.probability if self.by_parent is None else self.by_parent
        return np.broadcast_to(given, (parents, *self.probability.shape))

    @property
    def nodes(self) -> int:
        return len(self.probability)

    @property
    def discount(self) -> float:
        return float(self.family.program.cost[-1])

    @property
    def floor(self) -> float:
        return float(self.family.program.lower[-1])

    @cached_property
    def integer(self) -> bool:
        return bool(self.family.program.integer.any())

    def extremes(self) -> tuple[Program, Program]:
        """With every number at the least, and at the greatest, that any node and outcome has."""
        least, most = map(self.family.program.with_data, self.family.extremes())
        return least, most

    def state_text(self, state: Floats) -> str:
        """A state that the stage passes on, for a message."""
        values = zip(state_names(self.states), state.round(9), strict=True)
        parts = [f"{name} = {0.0 + x:.6g}" for name, x in values]
        return ", ".join(parts[:8] + ["..."] * (len(parts) > 8)) or "any state"

    def column_names(self, first: int = 0) -> list[str]:
        return _names(self.columns, len(self.family.program.cost), "column", first)

    def row_names(self, first: int = 0) -> list[str]:
        return _names(self.rows, len(self.family.program.row_lower), "row", first)

    @cached_property
    def digest(self) -> str:
        """Equal digests mean the same stage problem."""
        family, program, digest = self.family, self.family.program, hashlib.sha256()
        for array in (
            *(program.data, program.matrix.indices, program.matrix.indptr, program.integer),
            *(family.inputs, family.outputs, family.variant_index, family.variant_values),
            *(family.outcome_index, family.outcome_values, self.transition, self.probability),
            *map(np.asarray, self.way_back or ()),
            *(table for table in (self.by_parent, self.by_last_stage) if table is not None),
        ):
            digest.update(repr(array.shape).encode() + (array + 0.0).tobytes())
        return digest.hexdigest()[:32]


def _names(blocks: dict[str, Ints], size: int, kind: str, first: int) -> list[str]:
    names = [f"{kind} {k + 1}" for k in range(size)]
    for name, index in blocks.items():
        for k, label in zip(
            index.ravel(), element_names(name.lstrip("_"), index.shape, first), strict=True
        ):
            if k >= 0:
                names[k] = label
    return names


@dataclass(frozen=True, eq=False)
class Problem:
    """A model as `load_problem` gives it. It goes wherever a `Model` does, and is read-only."""

    stages: tuple[StageArrays, ...]
    initial: Floats
    sense: str
    """Either "min" or "max"."""
    name: str = ""
    """That of its file, without the endings."""
    notes: tuple[str, ...] = ()
    sampling: Sampling | None = None
    # By stage, where `stages` has one sample: the stage with the outcomes of all samples.
    draws: dict[int, StageArrays] = field(default_factory=dict)
    hidden: Hidden | None = None

    def __repr__(self) -> str:
        return f"Problem(name={self.name!r}, sense={self.sense!r}, stages={len(self.stages)})"

    def describe(self) -> dict[str, Any]:
        """The main figures of the problem, to compare with what you meant, as `sddp check` prints
        them. Its "notes" say what the reader had to assume."""
        programs = [stage.family.program for stage in self.stages]
        return {
            "name": self.name,
            "sense": self.sense,
            "stages": len(self.stages),
            **({"repeats_from": self.edges[-1].child + 1} if self.cyclic else {}),
            "scenarios": "endless" if self.cyclic else f"{self.tree_sizes[-1]:.6g}",
            "most_nodes": max(stage.nodes for stage in self.stages),
            "most_outcomes": max(stage.family.outcomes for stage in self.stages),
            "most_states": max(len(stage.family.outputs) for stage in self.stages),
            "most_variables": max(len(program.cost) - 1 for program in programs),
            "most_integers": max(int(program.integer.sum()) for program in programs),
            "most_rows": max(len(program.row_lower) for program in programs),
            **({"sample": self.sample_text} if self.sampling else {}),
            "notes": list(self.notes),
        }

    @property
    def sample_text(self) -> str:
        # Empty unless the problem is a sample of another.
        if not self.sampling:
            return ""
        numbers = ", ".join(str(t + 1) for t in self.draws)
        where = f"stage {numbers}" if len(self.draws) == 1 else f"each of {len(self.draws)} stages"
        return f"{self.sampling.size} {self.sampling.method} points in {where}"

    @property
    def sign(self) -> float:
        """The user's objective is this times ours."""
        return 1.0 if self.sense == "min" else -1.0

    @cached_property
    def integer(self) -> bool:
        return any(stage.integer for stage in self.stages)

    @cached_property
    def edges(self) -> tuple[Edge, ...]:
        """The one into each stage, and then the way back if there is one."""
        edges = [Edge(t - 1, t, s.transition, s.chances) for t, s in enumerate(self.stages)]
        if back := self.stages[-1].way_back:
            chances = self.stages[back[0]].by_last_stage
            if chances is None:
                chances = self.stages[back[0]].chances_from(len(back[1]))
            edges.append(Edge(len(edges) - 1, *back, chances))
        return tuple(edges)

    @property
    def plain(self) -> bool:
        """Whether every stage is just its arrays, with no solver of its own that changes them."""
        return all(stage.solver is Solver for stage in self.stages)

    @property
    def cyclic(self) -> bool:
        return self.stages[-1].way_back is not None

    @property
    def average(self) -> bool:
        """Whether it is a cycle without discount, whose objective is the long-run mean of a lap."""
        return self.stages[-1].least_lap_cost is not None

    @cached_property
    def lap(self) -> list[Edge]:
        """From the end of the last stage to the end of the last stage."""
        back = self.edges[-1]
        return [back, *self.edges[back.child + 1 : -1]] if self.cyclic else []

    def edges_into(self, t: int) -> list[Edge]:
        return [self.edges[t], *(back for back in self.lap[:1] if back.child == t)]

    def route(self, visits: int) -> list[Edge]:
        """The edges of a walk through so many stages, round and round if there is a cycle."""
        first, lap = list(self.edges[: len(self.stages)]), self.lap
        return (first + lap * -(-visits // max(len(lap), 1)))[:visits]

    def node_names(self) -> list[list[str]]:
        """By stage: those of the problem's file, or else "3" or "(3, 2)" as SDDP.jl has them."""
        markov = any(stage.nodes > 1 for stage in self.stages)
        return [
            list(stage.node_names)
            or [f"({t}, {k + 1})" if markov else str(t) for k in range(stage.nodes)]
            for t, stage in enumerate(self.stages, 1)
        ]

    def visits(self, laps: int) -> int:
        return len(self.stages) + (laps - 1) * len(self.lap)

    @cached_property
    def lap_discount(self) -> float:
        """The most that money counts after one more lap, along any path."""
        factors = (e.transition.sum(axis=1).max() * self.stages[e.child].discount for e in self.lap)
        return float(math.prod(factors))

    @cached_property
    def laps(self) -> float:
        """From any node, the expected discounted number of laps is at most this."""
        if self.average:
            return math.inf
        if self.lap_discount < 1 - 1e-9:
            return 1 / (1 - self.lap_discount)
        moves = reduce(np.matmul, (e.transition * self.stages[e.child].discount for e in self.lap))
        if np.abs(np.linalg.eigvals(moves)).max() > 1 - 1e-9:
            raise InputError("the cycle has no discount and no end, so its objective is infinite")
        return float(np.linalg.solve(np.eye(len(moves)) - moves, np.ones(len(moves))).max())

    @cached_property
    def tree_sizes(self) -> list[float]:
        """How many paths lead to the end of each stage."""
        paths, sizes = np.ones(1), []
        for stage in self.stages:
            if stage.by_parent is None:
                paths = paths @ (stage.transition > 0) * (stage.probability > 0).sum(axis=1)
            else:
                paths = paths @ ((stage.transition > 0) * (stage.by_parent > 0).sum(axis=2))
            paths = np.minimum(paths, 1e100)
            sizes.append(float(paths.sum()))
        return sizes

    @property
    def trial_paths(self) -> float:
        """How many forward paths it takes to reach every state."""
        return math.inf if self.cyclic else [1.0, *self.tree_sizes][-2]
