"""What has been written into a stage, for the compiler."""

from dataclasses import dataclass, field

import numpy as np

from sddp.errors import InputError
from sddp.model.expression import Constraint, Expression
from sddp.model.problem import StateLayout
from solvers.jit import Floats, Ints


@dataclass(frozen=True, eq=False)
class Columns:
    """One array of variables. The bounds are by element, node and outcome."""

    name: str
    index: Ints
    lower: Floats
    upper: Floats
    integer: bool


@dataclass(frozen=True, eq=False)
class DeclaredState:
    layout: StateLayout
    start: Columns
    end: Columns
    initial: Floats | None
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Price:
    """An objective state: two vectors and a matrix."""

    amount: Expression
    shift: Expression
    memory: Expression

    @classmethod
    def of(
        cls, draft: "Draft", name: str, amount: Expression, shift: Expression, memory: Expression
    ) -> "Price":
        if shift.columns.shape[-1] or memory.columns.shape[-1]:
            raise draft.error(name, "its shift and its memory are data, and cannot hold variables")
        shape = amount.shape
        if len(shape) > 1 or shift.shape not in ((), shape):
            cause = f"its amount has the shape {shape}, and its shift {shift.shape}"
            raise draft.error(name, f"{cause}. They are numbers, or vectors of one length")
        if memory.shape not in ((), shape, 2 * shape):
            raise draft.error(name, f"a memory of shape {memory.shape} does not fit {shape}")
        zeros = np.zeros(shape or 1)
        matrix = memory if len(memory.shape) == 2 else memory * np.eye(len(zeros))
        return cls(amount + zeros, shift + zeros, matrix)


@dataclass(eq=False)
class Draft:
    number: int
    columns: list[Columns] = field(default_factory=list)
    width: int = 0
    states: dict[str, DeclaredState] = field(default_factory=dict)
    constraints: list[tuple[str | None, Constraint]] = field(default_factory=list)
    objective: list[Expression] = field(default_factory=list)
    records: dict[str, Expression] = field(default_factory=dict)
    prices: dict[str, Price] = field(default_factory=dict)
    probability: Floats | None = None
    probability_given: bool = False
    by_parent: Floats | None = None
    given_data: list[Floats] = field(default_factory=list)
    sampled: bool = False
    """Its outcomes are the draws of all samples."""

    def error(self, name: str | None, cause: str) -> InputError:
        return InputError(f"stage {self.number}" + (f", '{name}'" if name else "") + f": {cause}")
