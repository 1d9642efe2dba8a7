"""A stage that is written number by number, as a problem file states it."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddp.errors import InputError
from sddp.model.compiler import family_of
from sddp.model.expression import variables
from sddp.model.problem import StageArrays, StateLayout
from solvers.jit import Floats, Ints
from solvers.program import Part, Program

Value = float | Floats
"""One number, or a table by node and outcome."""
MAX_NUMBERS = 20_000_000
MAX_ITEMS = 100_000
MAX_STAGES = 10_000
LARGEST = 1e15
INFINITE = 1e20
SLACK = 0.0101
"""How far from one the probabilities of a file may sum. They are used as written."""
_MOST_RECORDS = 2000


class Budget:
    """Counts the random numbers of a problem before they are laid out."""

    def __init__(self, place: object) -> None:
        self.place, self._spent = place, 0.0

    def spend(self, numbers: float) -> None:
        self._spent += numbers
        if self._spent > MAX_NUMBERS:
            raise InputError(
                f"{self.place}: its nodes and outcomes take over {MAX_NUMBERS:,} numbers, which "
                "is the limit. Use fewer outcomes"
            )

    def check_stage(self, number: int, items: float) -> None:
        if number > MAX_STAGES:
            raise InputError(f"{self.place}: it has over {MAX_STAGES:,} stages, which is the limit")
        if items > MAX_ITEMS:
            raise InputError(
                f"{self.place}: stage {number} has {items:.3g} outcomes over all its nodes, and "
                f"the limit is {MAX_ITEMS:,}. Use fewer outcomes"
            )


def distinct(names: list[str], taken: Sequence[str] = ()) -> list[str]:
    seen, result = set(taken), []
    for k, name in enumerate(names):
        while name in seen:
            name = f"{name} #{k + 1}"
        seen.add(name)
        result.append(name)
    return result


class EntrywiseStage:
    """Every number is zero until something is added to it, so a node that lacks a column has it
    fixed at zero, and one that lacks a row has it empty."""

    def __init__(self, number: int, probability: Floats, budget: Budget) -> None:
        self.number, self.budget = number, budget
        mass = probability.sum(axis=1)
        self.probability = probability / mass[:, None]
        self.mass = np.where(np.abs(mass - 1) > 1e-9, mass, 1.0)
        """What each node's probabilities sum to as they are written."""
        self.inputs: list[int] = []
        self.outputs: dict[str, int] = {}
        self._columns: dict[Hashable, int] = {}
        self._column_names: list[str] = []
        self._integer: list[bool] = []
        self._recorded: list[int] = []
        self._rows: dict[Hashable, int] = {}
        self._row_names: list[str] = []
        self._terms: dict[tuple[Part, Any], list[tuple[Ints | None, Value]]] = defaultdict(list)
        self._plain: dict[Part, list[tuple[Any, float]]] = {part: [] for part in Part}
        """The numbers that are the same in all nodes and outcomes, which most are."""
        self._paid: set[tuple[Part, Any, bool]] = set()

    def column(self, key: Hashable, name: str, integer: bool = False, recorded: bool = True) -> int:
        if key not in self._columns:
            self._recorded += [len(self._columns)] * recorded
            self._columns[key] = len(self._columns)
            self._column_names.append(name)
            self._integer.append(integer)
        return self._columns[key]

    def row(self, key: Hashable, name: str) -> int:
        if key not in self._rows:
            self._rows[key] = len(self._rows)
            self._row_names.append(name)
        return self._rows[key]

    def add(self, part: Part, at: Any, value: Value, nodes: Ints | None = None) -> None:
        """`at` is a column, a row, or for an entry a column and a row."""
        if nodes is None and isinstance(value, float):
            self._plain[part].append((at, value))
            return
        tables = not isinstance(value, float)
        if (part, at, tables) not in self._paid:
            self._paid.add((part, at, tables))
            self.budget.spend(self.probability.size if tables else len(self.probability))
        self._terms[part, at].append((nodes, value))

    def bound(self, column: int, lower: Value, upper: Value, nodes: Ints | None = None) -> None:
        if self._integer[column]:
            lower, upper = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
        self.add(Part.LOWER, column, lower, nodes)
        self.add(Part.UPPER, column, upper, nodes)

    def constrain(
        self,
        row: int,
        terms: dict[int, Value],
        lower: Value,
        upper: Value,
        nodes: Ints | None = None,
    ) -> None:
        entries = self._plain[Part.ENTRY]
        for column, value in terms.items():
            if nodes is None and type(value) is float:
                entries.append(((column, row), value))
            else:
                self.add(Part.ENTRY, (column, row), value, nodes)
        self.add(Part.ROW_LOWER, row, lower, nodes)
        self.add(Part.ROW_UPPER, row, upper, nodes)

    def _table(self, terms: list[tuple[Ints | None, Value]]) -> Floats:
        outcomes = max(np.atleast_2d(value).shape[1] for _, value in terms)
        table = np.zeros((len(self.probability), outcomes))
        for nodes, value in terms:
            table[slice(None) if nodes is None else nodes] += value
        return table

    def _blank(self) -> tuple[Program, dict[tuple[int, int], int]]:
        n, m = len(self._columns) + 1, len(self._rows)
        varying = (at for part, at in self._terms if part == Part.ENTRY)
        pattern = sorted({*varying, *(at for at, _ in self._plain[Part.ENTRY])})
        columns, rows = np.array(pattern, np.int32).reshape(-1, 2).T
        starts = np.searchsorted(columns, np.arange(n + 1)).astype(np.int32)
        matrix = sp.csc_array((np.zeros(len(rows)), rows.copy(), starts), shape=(m, n))
        cost, integer = np.append(np.zeros(n - 1), 1.0), np.array([*self._integer, False])
        blank = Program(cost, np.zeros(n), np.zeros(n), np.zeros(m), np.zeros(m), matrix, integer)
        return blank, {at: k for k, at in enumerate(pattern)}

    def _plain_sums(
        self, offsets: list[int], entries: dict[tuple[int, int], int], sign: float
    ) -> tuple[Ints, Floats]:
        places, numbers = [], []
        for part, given in self._plain.items():
            ats = [entries[at] for at, _ in given] if part == Part.ENTRY else [k for k, _ in given]
            places.append(offsets[part] + np.array(ats, np.int32))
            factor = sign if part in (Part.COST, Part.CONSTANT) else 1.0
            numbers.append(factor * np.array([value for _, value in given], float))
        index, which = np.unique(np.concatenate(places), return_inverse=True)
        return index, np.bincount(which, np.concatenate(numbers)).astype(float)[:, None, None]

    def _pieces(
        self, blank: Program, entries: dict[tuple[int, int], int], sign: float
    ) -> list[tuple[Ints, Floats]]:
        by_shape: dict[tuple[int, ...], list[tuple[int, Floats]]] = defaultdict(list)
        offsets = blank.offsets.tolist()
        tables = [self._plain_sums(offsets, entries, sign)]
        for (part, at), terms in self._terms.items():
            whole = len(terms) == 1 and terms[0][0] is None
            value = np.atleast_2d(terms[0][1]) if whole else self._table(terms)
            index = offsets[part] + (entries[at] if part == Part.ENTRY else at)
            value = sign * value if part in (Part.COST, Part.CONSTANT) else value
            by_shape[value.shape].append((index, value))
        for members in by_shape.values():
            places, numbers = zip(*members, strict=True)
            tables.append((np.array(places, np.int32), np.array(numbers)))
        pieces = []
        for index, values in tables:
            self._check(blank, index, values)
            pieces.append(
                (index, np.where(np.abs(values) < INFINITE, values, np.copysign(np.inf, values)))
            )
        return pieces

    def _check(self, blank: Program, index: Ints, values: Floats) -> None:
        part, at = blank.locate(index)
        lower = np.isin(part, (Part.LOWER, Part.ROW_LOWER))[:, None, None]
        upper = np.isin(part, (Part.UPPER, Part.ROW_UPPER))[:, None, None]
        fine = (np.abs(values) <= LARGEST) | (lower & (values < 0)) | (upper & (values > 0))
        for k in np.flatnonzero(~fine.all(axis=(1, 2))):
            names = self._column_names if part[k] <= Part.UPPER else self._row_names
            own = blank.matrix.indices[at[k]] if part[k] == Part.ENTRY else at[k]
            what = "the objective" if part[k] == Part.CONSTANT else f"'{names[own]}'"
            raise InputError(
                f"{self.budget.place}: a number of {what} in stage {self.number} is beyond "
                f"{LARGEST:g}, which is the limit"
            )

    def compile(self, transition: Floats, sense: str, nodes: Sequence[str] = ()) -> StageArrays:
        sign = 1.0 if sense == "min" else -1.0
        # Training weighs every outcome for every node before it.
        self.budget.spend(len(transition) * np.count_nonzero(self.probability) / 2)
        blank, entries = self._blank()
        ends = np.array(self.inputs, np.int32), np.array(list(self.outputs.values()), np.int32)
        pieces, probability = self._pieces(blank, entries, sign), self.probability
        if all((values == values[:, :, :1]).all() for _, values in pieces):
            pieces, probability = (
                [(k, v[:, :, :1]) for k, v in pieces],
                np.ones((len(probability), 1)),
            )
        # A simulation keeps some names for itself.
        names = distinct(
            self._column_names, ("objective", "future_value", "node", "outcome", "future")
        )
        recorded = (
            self._recorded[:_MOST_RECORDS]
            if self.number == 1 or len(self._recorded) <= _MOST_RECORDS
            else []
        )
        return StageArrays(
            family=family_of(blank, pieces, probability, *ends),
            transition=transition * self.mass,
            probability=probability,
            states=tuple(StateLayout(name, ()) for name in self.outputs),
            columns={name: np.array(j) for j, name in enumerate([*names, "future"])},
            rows={name: np.array(i) for i, name in enumerate(distinct(self._row_names))},
            records={names[j]: variables(np.array(j, np.int32), None) for j in recorded},
            node_names=tuple(nodes),
        )
