"""A batch: the solves that one call does, and the table of their answers.

A batch is a list of units. A unit is a run of items, and an item is one outcome of one variant at
one point. The first starts from a stored basis, as does one of a new variant, and the others where
the one before ended. Nothing else reaches a unit, so its answers do not depend on which process
solves it, or on what that process solved before.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from solvers.jit import Bytes, Floats, Ints, Longs, Singles, Struct, entry
from solvers.program import Family
from solvers.simd import fetch_and_increment
from solvers.simplex.workspace import slot_count

# The first columns of the table. The slopes, the outputs and what is shared follow.
STATUS, BOUND, VALUE, FUTURE, WORK, BY_HIGHS, FIXED_COLUMNS = range(7)
AT_LOWER, AT_UPPER = 0.0, -1.0


def basis_size(family: Family) -> int:
    """A stored basis is: one more than the slots in use (0 if there is no basis), the cut in
    each slot, and for each variable AT_LOWER, AT_UPPER or, if it is basic, its edge weight."""
    return 1 + 2 * slot_count(len(family.outputs)) + sum(family.program.matrix.shape)


class Queue(Struct):
    """Hands out the units offset, offset + stride, ... to the processes that share `counter`.

    The counter only grows. Every sharer draws until it gets one ticket too many, and so all can
    tell where the next batch's tickets start.
    """

    counter: Longs
    base: int
    offset: int
    stride: int
    sharers: int

    @classmethod
    def private(cls) -> "Queue":
        return cls(counter=np.zeros(1, np.int64), stride=1, sharers=1)


@entry
def next_unit(queue: Queue, units: int) -> int:
    """A unit that nobody else has, or -1. After -1 the queue is ready for the next batch."""
    share = max(units - queue.offset + queue.stride - 1, 0) // queue.stride
    ticket = fetch_and_increment(queue.counter) - queue.base
    if ticket < share:
        return queue.offset + ticket * queue.stride
    queue.base += share + queue.sharers
    return -1


class Work(Struct):
    """The kernel's view of a `Batch`."""

    units: int
    first: Ints
    order: Ints
    variant: Ints
    point: Floats
    start: Ints
    keep: Ints
    outcome: Ints
    price: Floats
    priced: int
    input_lower: Floats
    input_upper: Floats
    boxed: int
    integer: int
    full: int
    shared: int
    width: int
    basis_size: int
    kept: Singles
    table: Floats
    primal: Floats
    dual: Floats
    failures: int
    failed: Bytes


@entry
def indices_fit(
    work: Work, items: int, variants: int, outcomes: int, bases: int, kept: int
) -> bool:
    """Callers write these arrays, and the kernel follows them unchecked."""
    wrong = 0
    for unit in range(work.units):
        wrong += not 0 <= work.first[unit] <= work.first[unit + 1] <= items
    for item in range(items):
        wrong += not 0 <= work.order[item] < items
        wrong += not 0 <= work.variant[item] < variants
        wrong += not 0 <= work.outcome[item] < outcomes
        wrong += not 0 <= work.start[item] < bases
        wrong += not work.keep[item] < kept
    return wrong == 0


def _ints(values: ArrayLike) -> Ints:
    return np.ascontiguousarray(values, np.int32)


@dataclass(eq=False)
class Batch:
    """Fill `point`, and `price` if priced, and have it solved. It may be used again.

    In a priced batch the inputs are not fixed but lie within their bounds, and the objective is
    lowered by price @ inputs. Its `slope` is then the inputs that were chosen. If it is boxed too,
    they also lie between `input_lower` and `input_upper`.

    An infeasible LP's `bound` and `slope` are a plane in the point, which is above zero only where
    the LP is infeasible.
    """

    family: Family
    first: Ints
    """Unit u has the items order[first[u]:first[u + 1]]."""
    variant: Ints
    outcome: Ints
    start: Ints
    """By item: which stored basis it starts from, if it does."""
    keep: Ints | None = None
    """By item: the row of `kept` that gets its basis, or -1."""
    order: Ints | None = None
    """The items' own order unless given."""
    integer: bool = False
    priced: bool = False
    full: bool = False
    """Whether `primal` and `dual` are wanted."""
    shared: int = 0
    """How many columns the table has for `sharing.share`."""
    boxed: bool = False

    def __post_init__(self) -> None:
        (m, n), inputs = self.family.program.matrix.shape, len(self.family.inputs)
        items, size = len(self.outcome), basis_size(self.family)
        keep = _ints(np.full(items, -1) if self.keep is None else self.keep)
        order = _ints(np.arange(items) if self.order is None else self.order)
        self.first, self.variant = _ints(self.first), _ints(self.variant)
        self.outcome, self.start = _ints(self.outcome), _ints(self.start)
        if any(len(each) != items for each in (self.variant, self.start, keep, order)):
            raise IndexError("the arrays of a batch differ in length")
        if self.boxed and not self.priced:
            raise IndexError("only a priced batch can be boxed")
        self.shape = m, n, inputs, len(self.family.outputs), size
        """The solver's must be the same."""
        self.shared_at = FIXED_COLUMNS + inputs + len(self.family.outputs)
        width, kept = self.shared_at + self.shared, int(keep.max(initial=-1)) + 1
        self.buffer = np.zeros(items * width + (kept * size + 1) // 2)
        """The table and the kept bases. Parts that this process did not solve are zero."""
        self.table = self.buffer[: items * width].reshape(items, width)
        self.kept = self.buffer[items * width :].view(np.float32)[: kept * size].reshape(kept, size)
        self.point = np.zeros((items, inputs))
        self.price = np.zeros((items * self.priced, inputs))
        self.input_lower, self.input_upper = np.zeros((2, items * self.boxed, inputs))
        self.primal = np.zeros((items * self.full, n))
        self.dual = np.zeros((items * self.full, m))
        indices, flags = (
            ("first", "variant", "start", "outcome"),
            ("priced", "boxed", "integer", "full", "shared"),
        )
        tables = "point", "price", "input_lower", "input_upper", "primal", "dual"
        self.work = Work(
            **{name: getattr(self, name) for name in indices},
            **{name: int(getattr(self, name)) for name in flags},
            **{name: getattr(self, name).ravel() for name in tables},
            units=len(self.first) - 1,
            width=width,
            keep=keep,
            order=order,
            basis_size=size,
            kept=self.kept.ravel(),
            table=self.table.ravel(),
            failed=np.zeros(items, np.int8),
        )

    @classmethod
    def blank(
        cls, family: Family, items: int, unit: int = 1, integer: bool = False, full: bool = False
    ) -> "Batch":
        """Units of the given length. Fill `variant`, `outcome` and `start` too."""
        first = _ints([*range(0, items, unit), items])
        variant, outcome, start = np.zeros((3, items), np.int32)
        return cls(family, first, variant, outcome, start, integer=integer, full=full)

    def only(self, item: int) -> "Batch":
        """A batch of one item, which starts from the first stored basis."""
        own, zero = slice(item, item + 1), _ints([0])
        alone = replace(
            self,
            first=_ints([0, 1]),
            variant=self.variant[own],
            outcome=self.outcome[own],
            start=zero,
            keep=None,
            order=None,
        )
        alone.point[:], alone.price[:] = self.point[own], self.price[own]
        alone.input_lower[:], alone.input_upper[:] = self.input_lower[own], self.input_upper[own]
        return alone

    @cached_property
    def status(self) -> Floats:
        return self.table[:, STATUS]

    @cached_property
    def bound(self) -> Floats:
        """Proven: the optimum is not below it."""
        return self.table[:, BOUND]

    @cached_property
    def value(self) -> Floats:
        """The objective of the solution that was found."""
        return self.table[:, VALUE]

    @cached_property
    def future(self) -> Floats:
        return self.table[:, FUTURE]

    @cached_property
    def slope(self) -> Floats:
        """Of `bound` in the point. In an integer batch it is only that of the solution's own LP."""
        return self.table[:, FIXED_COLUMNS : FIXED_COLUMNS + len(self.family.inputs)]

    @cached_property
    def output(self) -> Floats:
        return self.table[:, FIXED_COLUMNS + len(self.family.inputs) : self.shared_at]
