"""A compiled model: all that the engine sees. It is always a minimisation."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sddp.errors import InputError, suggest
from sddp.model.expression import Expression, numbers
from solvers.jit import Floats, Ints
from solvers.program import Family


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(shape)]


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

    def names(self) -> list[str]:
        names = element_names(self.name, self.shape)
        if not self.bits:
            return names
        return [
            f"{n}.bit{k}" for n, bits in zip(names, self.bits, strict=True) for k in range(bits)
        ]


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

    def column_names(self) -> list[str]:
        return _names(self.columns, len(self.family.program.cost), "column")

    def row_names(self) -> list[str]:
        return _names(self.rows, len(self.family.program.row_lower), "row")

    @cached_property
    def digest(self) -> str:
        """Equal digests mean the same stage problem."""
        family, program, digest = self.family, self.family.program, hashlib.sha256()
        for array in (
            *(program.data, program.matrix.indices, program.matrix.indptr, program.integer),
            *(family.inputs, family.outputs, family.variant_index, family.variant_values),
            *(family.outcome_index, family.outcome_values, self.transition, self.probability),
        ):
            digest.update(repr(array.shape).encode() + (array + 0.0).tobytes())
        return digest.hexdigest()[:32]


def _names(blocks: dict[str, Ints], size: int, kind: str) -> list[str]:
    names = [f"{kind} {k + 1}" for k in range(size)]
    for name, index in blocks.items():
        for k, label in zip(
            index.ravel(), element_names(name.lstrip("_"), index.shape), strict=True
        ):
            if k >= 0:
                names[k] = label
    return names


@dataclass(frozen=True, eq=False)
class Problem:
    stages: tuple[StageArrays, ...]
    initial: Floats
    sense: str

    @property
    def sign(self) -> float:
        """The user's objective is this times ours."""
        return 1.0 if self.sense == "min" else -1.0

    @cached_property
    def integer(self) -> bool:
        return any(stage.integer for stage in self.stages)
