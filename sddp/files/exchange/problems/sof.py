"""StochOptFormat, version 1.0 and the layouts before it: a graph of nodes, laid out in stages.

Stage t holds the nodes that a path of t steps can reach. When those are among an earlier stage's,
the graph has a cycle, and the way leads back to that stage.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import numpy as np

from sddp.files.documents import Json, read_json
from sddp.files.exchange.problems.mof import Subproblem, Term
from sddp.model.entrywise import SLACK, Budget, EntrywiseStage, Value
from sddp.model.problem import Problem
from solvers.jit import Floats, Ints
from solvers.program import Part

END = "\0end"
"""Follows a node that ends before the others. It costs nothing, so its own discount is free."""


@dataclass(eq=False)
class _Form:
    """A subproblem, and for each state the variables that it comes in and goes out by."""

    subproblem: Subproblem
    states: dict[str, tuple[str, str]]


@dataclass
class _Node:
    form: _Form | None
    chances: list[float]
    support: list[list[float]]
    successors: dict[str, float] = field(default_factory=dict)


def _form(at: Json, states: list[str]) -> _Form:
    subproblem = Subproblem.read(at["subproblem"], at.get("random_variables", []))
    decisions = subproblem.variables.keys() - set(subproblem.random)
    for name, state in at["state_variables"].items():
        state.among(states, "state in the root called", name)
    pairs = ((name, at["state_variables"][name].only("in", "out")) for name in states)
    ends = {
        n: (p["in"].among(decisions, "decision"), p["out"].among(decisions, "decision"))
        for n, p in pairs
    }
    return _Form(subproblem, ends)


def _node(at: Json, form: _Form) -> _Node:
    names, realizations = form.subproblem.random, list(at.get("realizations", []))
    if names and not realizations:
        raise at.error(f"it has no realizations of the random variable '{names[0]}'")
    chances, support, known = [], [], set(names)
    for each in realizations:
        chances.append(each.only("probability", "support")["probability"].number(0, 1))
        given = each["support"].value
        if (
            type(given) is dict
            and given.keys() == known
            and set(map(type, given.values())) == {float}
        ):
            support.append([given[name] for name in names])
            if math.isfinite(sum(support[-1])):
                continue
            support.pop()
        for name, value in each["support"].items():
            value.among(known, "random variable", name)
        support.append([each["support"][name].number() for name in names])
    if chances and not abs(sum(chances) - 1) <= SLACK:
        raise at["realizations"].error(f"the probabilities sum to {sum(chances):g}, not 1")
    return _Node(form, chances or [1.0], support or [[]])


def _graph(document: Json, states: list[str]) -> tuple[_Node, dict[str, _Node]]:
    forms, nodes, root = {}, {}, _Node(None, [], [])
    for name, at in document.get("subproblems", {}).items():
        forms[name] = _form(at.only("state_variables", "random_variables", "subproblem"), states)
    for name, at in document["nodes"].items():
        if isinstance(at["subproblem"].value, str):
            form = forms[
                at.only("subproblem", "realizations", "successors")["subproblem"].among(
                    forms, "subproblem"
                )
            ]
        else:
            form = _form(
                at.only("subproblem", "realizations", "state_variables", "random_variables"), states
            )
        nodes[name] = _node(at, form)

    def connect(source: _Node, target: str, chance: Json) -> None:
        if value := chance.number(0, 1):
            source.successors[target] = source.successors.get(target, 0.0) + value

    places = [
        (root, document["root"]),
        *zip(nodes.values(), (at for _, at in document["nodes"].items()), strict=True),
    ]
    for source, at in places:
        for target, chance in at.get("successors", {}).items():
            connect(source, chance.among(nodes, "node", target), chance)
    sources = nodes | {document["root"].get("name", "root").text(): root}
    for edge in document.get("edges", []):
        source = sources[edge["from"].among(sources, "node")]
        connect(source, edge["to"].among(nodes, "node"), edge["probability"])
    for source, at in places:
        if (total := sum(source.successors.values())) > 1 + SLACK:
            raise at.error(f"the probabilities of leaving it sum to {total:g}")
    if not root.successors:
        raise document["root"].error("no node follows it")
    return root, nodes


def _has_cycle(nodes: dict[str, _Node]) -> bool:
    try:
        TopologicalSorter({name: node.successors for name, node in nodes.items()}).prepare()
    except CycleError:
        return True
    return False


def _layers(
    root: _Node, nodes: dict[str, _Node], budget: Budget
) -> tuple[list[list[str]], int | None]:
    order, layers = {name: k for k, name in enumerate(nodes)}, list[list[str]]()
    reached, seen_in = set(root.successors), dict[str, list[int]]()
    cyclic = _has_cycle(nodes)
    while reached - {END}:
        for earlier in seen_in.get(min(reached), []) if cyclic else ():
            if reached <= set(layers[earlier]):
                return layers, earlier
        budget.check_stage(
            len(layers) + 1, len(reached) * max(len(nodes[n].chances) for n in reached)
        )
        budget.spend(len(reached) * (100 + (len(layers[-1]) if layers else 1)))
        layers.append(sorted(reached, key=order.__getitem__))
        for name in reached:
            seen_in.setdefault(name, []).append(len(layers) - 1)
        reached = {child for name in reached for child in nodes[name].successors or [END]}
    return layers, None


def _transition(parents: list[_Node], children: list[str]) -> Floats:
    index, matrix = (
        {name: k for k, name in enumerate(children)},
        np.zeros((len(parents), len(children))),
    )
    for row, parent in zip(matrix, parents, strict=True):
        for name, chance in (parent.successors or {END: 0.5}).items():
            row[index[name]] = chance
    return matrix


class _Writer:
    """Writes the nodes that share one subproblem into their stage's draft."""

    def __init__(
        self, draft: EntrywiseStage, form: _Form, nodes: list[_Node], where: Ints | None
    ) -> None:
        self._sheet, self._form, self._where = draft, form, where
        outcomes, names = draft.probability.shape[1], form.subproblem.random
        draft.budget.spend(len(nodes) * outcomes * len(names))
        table = np.array([n.support + n.support[:1] * (outcomes - len(n.support)) for n in nodes])
        self._random = dict(zip(names, np.moveaxis(table, 2, 0), strict=True))
        self._column: dict[str, int] = {}

    def _constrain(
        self, key: object, name: str, terms: dict[int, Value], lower: Value, upper: Value
    ) -> None:
        self._sheet.constrain(self._sheet.row(key, name), terms, lower, upper, self._where)

    def _sum(self, terms: list[Term]) -> tuple[dict[int, Value], Value]:
        factors: dict[int, Value] = {}
        for name, coefficient, random in terms:
            j = -1 if name is None else self._column[name]
            value: Value = coefficient
            for each in random:
                value = value * self._random[each]
            factors[j] = factors.get(j, 0.0) + value
        return factors, factors.pop(-1, 0.0)

    def _columns(self, whole: dict[str, bool]) -> None:
        """A state's own column serves as its variable where it can. Elsewhere a row ties them."""
        draft, subproblem, states = self._sheet, self._form.subproblem, self._form.states
        roles = Counter(name for pair in states.values() for name in pair)
        ties = []
        for k, (state, (start, end)) in enumerate(states.items()):
            given, passed = subproblem.variables[start], subproblem.variables[end]
            draft.bound(draft.outputs[state], passed.lower, passed.upper, self._where)
            free = (given.lower, given.upper, given.integer) == (-math.inf, math.inf, False)
            for name, column, fits in (
                (start, draft.inputs[k], free),
                (end, draft.outputs[state], passed.integer == whole[state]),
            ):
                if fits and roles[name] == 1:
                    self._column[name] = column
                else:
                    ties.append((name, column))
        for name, variable in subproblem.variables.items():
            if name not in self._column and name not in self._random:
                self._column[name] = j = draft.column(
                    (name, variable.integer), name, variable.integer
                )
                draft.bound(j, variable.lower, variable.upper, self._where)
        for name, j in ties:
            self._constrain(
                ("tie", j), f"the state {name}", {j: 1.0, self._column[name]: -1.0}, 0.0, 0.0
            )

    def write(self, whole: dict[str, bool]) -> None:
        self._columns(whole)
        for k, (name, terms, lower, upper) in enumerate(self._form.subproblem.rows):
            factors, constant = self._sum(terms)
            sides = [side if math.isinf(side) else side - constant for side in (lower, upper)]
            self._constrain(k, name, factors, *sides)
        costs, constant = self._sum(self._form.subproblem.objective)
        for j, cost in costs.items():
            self._sheet.add(Part.COST, j, cost, self._where)
        self._sheet.add(Part.CONSTANT, 0, constant, self._where)


def _sheet(number: int, nodes: list[_Node], budget: Budget) -> EntrywiseStage:
    outcomes = max(len(node.chances) for node in nodes)
    probability = np.array(
        [node.chances + [0.0] * (outcomes - len(node.chances)) for node in nodes]
    )
    draft, groups, whole = EntrywiseStage(number, probability, budget), dict[_Form, list[int]](), {}
    for k, node in enumerate(nodes):
        if node.form:
            groups.setdefault(node.form, []).append(k)
    for state, (start, end) in next(iter(groups)).states.items():
        whole[state] = all(f.subproblem.variables[f.states[state][1]].integer for f in groups)
        draft.inputs.append(draft.column(("in", state, 0), start, recorded=False))
        draft.outputs[state] = draft.column(("out", state, 0), end, whole[state])
    for form, own in groups.items():
        budget.spend(
            len(form.subproblem.variables) + sum(len(row[1]) for row in form.subproblem.rows)
        )
        where = None if len(own) == len(nodes) else np.array(own, np.int32)
        _Writer(draft, form, [nodes[k] for k in own], where).write(whole)
    return draft


def _sense(nodes: dict[str, _Node]) -> str:
    stating = [n.form.subproblem for n in nodes.values() if n.form and n.form.subproblem.sense]
    for other in stating:
        if other.sense != stating[0].sense:
            raise other.at["objective"]["sense"].error("a mix of min and max is not supported")
    return stating[0].sense if stating else "min"


def read_sof(path: Path) -> Problem:
    document, budget = read_json(path), Budget(path)
    version = document["version"]["major"].number(0), document["version"]["minor"].number(0)
    if version > (1, 0):
        raise document["version"].error(
            "version {:g}.{:g} is not supported; 1.0 is".format(*version)
        )
    start = document["root"].only("name", "state_variables", "successors")["state_variables"]
    initial = {
        name: (at["initial_value"] if isinstance(at.value, dict) else at).number(-1e15, 1e15)
        for name, at in start.items()
    }
    root, nodes = _graph(document, list(initial))
    sense, nodes[END] = _sense(nodes), _Node(None, [1.0], [[]])
    layers, back = _layers(root, nodes, budget)
    members = [[root], *([nodes[name] for name in layer] for layer in layers)]
    drafts = [_sheet(t, own, budget) for t, own in enumerate(members[1:], 1)]
    stages = [
        draft.compile(_transition(parents, layer), sense, [name.replace(END, "") for name in layer])
        for draft, parents, layer in zip(drafts, members, layers, strict=False)
    ]
    if back is not None:
        way_back = back, _transition(members[-1], layers[back]) * drafts[back].mass
        stages[-1] = replace(stages[-1], way_back=way_back)
    lost = nodes.keys() - {END} - {name for layer in layers for name in layer}
    notes = [
        f"No path leads to {len(lost)} of the nodes, such as '{name}'." for name in sorted(lost)[:1]
    ]
    return Problem(tuple(stages), np.array(list(initial.values())), sense, notes=tuple(notes))
