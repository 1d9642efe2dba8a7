"""Any compiled model as StochOptFormat 1.0.

A stage is one subproblem. Each number that differs among its nodes and outcomes becomes a random
variable, and the discount becomes the chance of going on to the next stage.
"""

import gzip
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sddp.errors import InputError
from sddp.files.writing import atomic
from sddp.model.entrywise import distinct
from sddp.model.moves import ANY, move_name, moves
from sddp.model.problem import Edge, Problem, StageArrays, state_names
from solvers.jit import Floats
from solvers.program import Part

_Json = dict[str, Any]
# A number is one value, or a value for each node and outcome.
_Number = float | Floats


class _Subproblem:
    def __init__(self, stage: StageArrays, sign: float) -> None:
        self._stage, self._program, self._sign = stage, stage.family.program, sign
        self.names = distinct(stage.column_names(first=1)[:-1])
        self._taken = set(self.names)
        self.random: dict[str, Floats] = {}
        self._by_values: dict[bytes, str] = {}
        family, shape = stage.family, stage.probability.shape
        self._data: list[_Number] = self._program.data.tolist()
        for index, values in (
            (family.variant_index, family.variant_values.T[:, :, None]),
            (family.outcome_index, family.outcome_values.transpose(2, 0, 1)),
        ):
            for k, table in zip(index, values, strict=True):
                self._data[k] = np.broadcast_to(table, shape)

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "'"
        self._taken.add(name)
        return name

    def _at(self, part: Part, k: int) -> _Number:
        return self._data[self._program.offsets[part] + k]

    def _factor(self, values: Floats) -> str:
        """A variable for each product, as SDDP.jl keeps only one product of a variable."""
        name = self.fresh(f"random[{len(self.random) + 1}]")
        self.random[name] = values
        return name

    def _variable_for(self, values: Floats) -> str:
        if (key := values.tobytes()) not in self._by_values:
            self._by_values[key] = self._factor(values)
        return self._by_values[key]

    def _function(self, terms: list[tuple[int, _Number]], constant: _Number) -> _Json:
        affine, quadratic = [], []
        for j, value in terms:
            if not isinstance(value, float):
                names = {"variable_1": self._factor(value), "variable_2": self.names[j]}
                quadratic.append({"coefficient": 1.0} | names)
            elif value:
                affine.append({"coefficient": value, "variable": self.names[j]})
        if not isinstance(constant, float):
            affine.append({"coefficient": 1.0, "variable": self._variable_for(constant)})
            constant = 0.0
        if not quadratic:
            return {"type": "ScalarAffineFunction", "terms": affine, "constant": constant}
        parts = {"affine_terms": affine, "quadratic_terms": quadratic}
        return {"type": "ScalarQuadraticFunction", **parts, "constant": constant}

    def _sides(
        self, terms: list[tuple[int, _Number]], lower: _Number, upper: _Number, bound: bool
    ) -> Iterator[tuple[_Json, _Json]]:
        sides = [("GreaterThan", "lower", lower), ("LessThan", "upper", upper)]
        for kind, key, side in (
            [("EqualTo", "value", lower)] if np.array_equal(lower, upper) else sides
        ):
            if not (finite := np.isfinite(side)).any():
                continue
            if isinstance(side, float):
                plain = {"type": "Variable", "name": self.names[terms[0][0]]} if bound else None
                yield plain or self._function(terms, 0.0), {"type": kind, key: side}
                continue
            # Where a side is infinite, the whole constraint is made to say 0 against 0.
            own: list[Any] = terms if finite.all() else [(j, value * finite) for j, value in terms]
            yield self._function(own, np.where(finite, -side, 0.0)), {"type": kind, key: 0.0}

    def _constraints(self) -> Iterator[tuple[str, _Json, _Json]]:
        program, inputs = self._program, set(self._stage.family.inputs.tolist())
        rows: list[list[tuple[int, _Number]]] = [[] for _ in program.row_lower]
        for e, (i, j) in enumerate(zip(program.matrix.indices, program.entry_columns, strict=True)):
            rows[i].append((j, self._at(Part.ENTRY, e)))
        for i, (name, terms) in enumerate(zip(self._stage.row_names(first=1), rows, strict=True)):
            for pair in self._sides(
                terms, self._at(Part.ROW_LOWER, i), self._at(Part.ROW_UPPER, i), False
            ):
                yield name, *pair
        for j, name in enumerate(self.names):
            lower, upper = self._at(Part.LOWER, j), self._at(Part.UPPER, j)
            for function, within in (
                () if j in inputs else self._sides([(j, 1.0)], lower, upper, True)
            ):
                yield f"{within['type']} of {name}", function, within
            if program.integer[j]:
                yield f"Integer of {name}", {"type": "Variable", "name": name}, {"type": "Integer"}

    def document(self, sense: str, ends: dict[str, tuple[int | None, int | None]]) -> _Json:
        """Every node must have every state, so one that this stage lacks gets idle variables."""
        found = list(self._constraints())
        costs = [(j, self._sign * self._at(Part.COST, j)) for j in range(len(self.names))]
        objective = self._function(costs, self._sign * self._at(Part.CONSTANT, 0))
        states, idle = {}, []
        for state, pair in ends.items():
            own = [self.fresh(f"{state} idle") if j is None else self.names[j] for j in pair]
            idle += [name for name, j in zip(own, pair, strict=True) if j is None]
            states[state] = dict(zip(("in", "out"), own, strict=True))
            if pair[1] is None:
                found.append(
                    (
                        own[1],
                        {"type": "Variable", "name": own[1]},
                        {"type": "EqualTo", "value": 0.0},
                    )
                )
        names = distinct([name for name, *_ in found])
        return {
            "state_variables": states,
            "random_variables": list(self.random),
            "subproblem": {
                "version": {"major": 1, "minor": 0},
                "variables": [{"name": name} for name in (*self.names, *idle, *self.random)],
                "objective": {"sense": sense, "function": objective},
                "constraints": [
                    {"name": name, "function": function, "set": within}
                    for name, (_, function, within) in zip(names, found, strict=True)
                ],
            },
        }


def _document(problem: Problem) -> _Json:
    stages, names, ways_in = problem.stages, problem.node_names(), moves(problem)
    flat = iter(distinct([name or "end" for own in names for name in own]))
    names = [[next(flat) for _ in own] for own in names]
    passed = [state_names(stage.states, first=1) for stage in stages]
    given = [passed[0][: len(problem.initial)], *passed[:-1]]
    every = list(dict.fromkeys(name for own in passed for name in own))
    # A probability over one cannot stand on an edge, so its excess goes to the outcomes.
    excess = [np.maximum(stage.transition.max(axis=0), 1.0) for stage in stages]

    def successors(edge: Edge, parent: int) -> dict[str, float]:
        discount = stages[edge.parent].discount if edge.parent >= 0 else 1.0
        chances = np.minimum(discount * edge.transition[parent] / excess[edge.child], 1.0)
        way = ANY if stages[edge.child].by_parent is None else parent
        return {
            move_name(names[edge.child][k], way): p for k, p in enumerate(chances.tolist()) if p
        }

    nodes, subproblems = {}, {}
    for t, stage in enumerate(stages):
        written, family = _Subproblem(stage, problem.sign), stage.family
        ends = [
            dict(zip(own, columns.tolist(), strict=True))
            for own, columns in ((given[t], family.inputs), (passed[t], family.outputs))
        ]
        subproblems[str(t + 1)] = written.document(
            problem.sense, {n: (ends[0].get(n), ends[1].get(n)) for n in every}
        )
        for parent, node in sorted((p, k) for k, own in enumerate(ways_in[t]) for p in own):
            chances = np.minimum(stage.chances[parent, node] * excess[t][node], 1.0)
            nodes[move_name(names[t][node], parent)] = {
                "subproblem": str(t + 1),
                "realizations": [
                    {
                        "probability": p,
                        "support": {n: float(v[node, k]) for n, v in written.random.items()},
                    }
                    for k, p in enumerate(chances.tolist())
                    if p
                ],
                "successors": successors(problem.edges[t + 1], node)
                if t + 1 < len(problem.edges)
                else {},
            }
    initial = dict.fromkeys(every, 0.0) | dict(zip(given[0], problem.initial.tolist(), strict=True))
    return {
        "version": {"major": 1, "minor": 0},
        **({"name": problem.name} if problem.name else {}),
        "root": {"state_variables": initial, "successors": successors(problem.edges[0], 0)},
        "nodes": nodes,
        "subproblems": subproblems,
    }


def write_sof(problem: Problem, path: Path) -> None:
    if not problem.plain:
        raise InputError("StochOptFormat has no objective states. Choose another price model")
    if problem.average or problem.hidden:
        raise InputError("StochOptFormat has neither beliefs nor cycles without discount")
    content = json.dumps(_document(problem), allow_nan=False, separators=(",", ":")).encode()
    with atomic(path) as file:
        file.write(gzip.compress(content, 6, mtime=0) if path.suffix.lower() == ".gz" else content)
