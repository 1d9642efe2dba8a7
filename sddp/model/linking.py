"""Joining compiled stages: the bounds of their incoming states, and of their future costs."""

import math
from dataclasses import replace
from numbers import Real

import numpy as np

from sddp.errors import InputError
from sddp.model.problem import Problem, StageArrays, state_names
from solvers.jit import Floats, Ints
from solvers.program import Part, Program
from solvers.scaling import least_cost
from solvers.simplex import INFEASIBLE, OPTIMAL
from solvers.solver import solve_program

_FUTURE = np.array([-1], np.int32)
_ROUNDS = 4
# A bound of this size is none, as in HiGHS and in MPS files.
_INFINITE = 1e20


def _least_cost(stage: StageArrays) -> float:
    """A lower bound on the stage's own cost, from the bounds of its variables alone."""
    least, most = stage.extremes()
    with np.errstate(invalid="ignore"):
        corners = [c * x for c in (least.cost, most.cost) for x in (least.lower, most.upper)]
    corners = [np.where(np.isnan(corner), 0.0, corner) for corner in corners]
    return float(np.min(corners, axis=0)[:-1].sum() + least.constant)


def _least_optimum(stage: StageArrays) -> float:
    """The least that the stage's own LP can cost, in any outcome and from any state."""
    least = math.inf
    for node, outcome in zip(*stage.probability.nonzero(), strict=True):
        member = stage.family.member(node, outcome)
        member.lower[-1] = member.upper[-1] = 0.0
        status, bound, _ = solve_program(member, integer=False)
        if status not in (OPTIMAL, INFEASIBLE):
            return -math.inf
        if status == OPTIMAL:
            least = min(least, bound - 1e-6 * abs(bound))
    return min(least, 0.0)


def _with_bounds(stage: StageArrays, columns: Ints, lower: Floats, upper: Floats) -> StageArrays:
    program = stage.family.program.with_data(stage.family.program.data.copy())
    program.lower[columns], program.upper[columns] = lower, upper
    return replace(stage, family=replace(stage.family, program=program))


def _implied(least: Program, most: Program, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds, with those that are infinite replaced by what single rows imply."""
    i, j, size = least.matrix.indices, least.entry_columns, len(least.row_lower)
    low, high, new = least.matrix.data, most.matrix.data, [lower.copy(), upper.copy()]
    with np.errstate(invalid="ignore", divide="ignore"):
        corners = np.array([a * x[j] for a in (low, high) for x in (lower, upper)])
        corners[np.isnan(corners)] = 0.0
        for sign, terms, side in (
            (1, corners.min(axis=0), most.row_upper),
            (-1, -corners.max(axis=0), -least.row_lower),
        ):
            # sign * entry * x <= room, whatever the row's other terms are.
            endless = np.isinf(terms)
            finite = np.where(endless, 0.0, terms)
            room = (side - np.bincount(i, finite, size))[i] + finite
            known = (
                (np.bincount(i, endless, size)[i] == endless) & (low * high > 0) & np.isfinite(room)
            )
            ends = sign * room / low, sign * room / high
            above = known & (sign * low > 0)
            np.minimum.at(new[1], j[above], np.maximum(*ends)[above])
            np.maximum.at(new[0], j[known & ~above], np.minimum(*ends)[known & ~above])
    return (
        np.where(lower > -np.inf, lower, np.minimum(new[0], upper)),
        np.where(upper < np.inf, upper, np.maximum(new[1], lower)),
    )


def _output_bounds(stage: StageArrays, imply: bool) -> tuple[Floats, Floats]:
    least, most = stage.extremes()
    lower, upper, outputs = least.lower, most.upper, stage.family.outputs
    for _ in range(_ROUNDS * imply):
        if np.isfinite(upper[outputs] - lower[outputs]).all():
            break
        lower, upper = _implied(least, most, lower, upper)
    return lower[outputs], np.maximum(upper[outputs], lower[outputs])


def _bound_inputs(problem: Problem) -> list[StageArrays]:
    """Lagrangian cuts are the tighter the narrower these bounds are, so an integer problem also
    gets those that its rows imply. They do not depend on the initial state."""
    passed = [_output_bounds(stage, imply=False) for stage in problem.stages]
    linked, start = [], (problem.initial, problem.initial)
    for t, stage in enumerate(problem.stages):
        parents = (passed[e.parent] if e.parent >= 0 else start for e in problem.edges_into(t))
        lowers, uppers = zip(*parents, strict=True)
        linked.append(
            _with_bounds(stage, stage.family.inputs, np.min(lowers, 0), np.max(uppers, 0))
        )
        if problem.integer:
            anywhere = _with_bounds(stage, stage.family.inputs, *np.array([[-np.inf], [np.inf]]))
            passed[t] = _output_bounds(linked[t] if t else anywhere, imply=True)
    return linked


def _least_lap_cost(stages: list[StageArrays], problem: Problem, given: float) -> float:
    """At most zero. Cuts can only rise from a floor, so a cycle cannot do without."""
    lap = 0.0
    for number, stage in list(enumerate(stages, 1))[problem.edges[-1].child :]:
        least = _least_cost(stage)
        least = _least_optimum(stage) if least == -math.inf == given else least
        if least == -math.inf == given:
            raise InputError(
                f"stage {number} is in a cycle, and its objective has no bound over all states. "
                "Give its states bounds, or the model a future_bound"
            )
        lap += min(least, 0.0)
    return lap


def _check_average(stages: list[StageArrays], problem: Problem, given: float | None) -> None:
    """The mean of a lap is bounded by how the future rises, if states cannot run away."""
    if given is not None:
        raise InputError("a cycle without discount has an endless future, and so no future_bound")
    first = stages[problem.edges[-1].child].family
    width = first.program.upper[first.inputs] - first.program.lower[first.inputs]
    for k in np.flatnonzero(~np.isfinite(width)):
        name = state_names(stages[-1].states)[k]
        raise InputError(
            f"stage {len(stages)}: in a cycle without discount, the state '{name}' needs a lower "
            "and an upper bound. Give it those, or the model a discount factor below 1"
        )


def _cycle_floor(stages: list[StageArrays], problem: Problem, given: float) -> float:
    """Below the cost of all laps."""
    lap = _least_lap_cost(stages, problem, given)
    # Probabilities that are used as written may sum to a little over one.
    excess = math.prod(max(edge.transition.sum(axis=1).max(), 1.0) for edge in problem.edges)
    return lap * problem.laps * excess


def _without_stand_ins(stage: StageArrays) -> StageArrays:
    family, program = stage.family, stage.family.program
    part, _ = program.locate(np.arange(len(program.data), dtype=np.int32))
    side = np.isin(part, (Part.UPPER, Part.ROW_UPPER)).astype(np.float64)
    side -= np.isin(part, (Part.LOWER, Part.ROW_LOWER))

    def opened(values: Floats, signs: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            huge = values * signs >= _INFINITE
        return np.where(huge, np.copysign(np.inf, signs), values) if huge.any() else values

    family = replace(
        family,
        program=program.with_data(opened(program.data, side)),
        variant_values=opened(family.variant_values, side[family.variant_index]),
        outcome_values=opened(family.outcome_values, side[family.outcome_index]),
    )
    return replace(stage, family=family)


def _with_least_cost(stages: list[StageArrays]) -> list[StageArrays]:
    """A stage whose own costs are all penalties must still tell the others' prices apart."""
    least = min(least_cost(stage.family) for stage in stages)
    return [replace(s, family=replace(s.family, least_related_cost=least)) for s in stages]


def check_future_bound(given: float | None) -> None:
    if given is not None and not (isinstance(given, Real) and math.isfinite(given)):
        raise InputError(f"the future bound must be finite, not {given!r}")


def link(
    stages: list[StageArrays],
    initial: Floats,
    sense: str,
    given: float | None,
    average: bool = False,
) -> Problem:
    """Bound each stage's inputs as its parents' outputs are, and each future from below.

    `given` is the user's bound on every future, in the model's own sign. For an `average`, the
    future of the last stage counts from zero.
    """
    problem = Problem(tuple(map(_without_stand_ins, stages)), initial, sense)
    asked = -math.inf if given is None else problem.sign * given
    linked, floor = _bound_inputs(problem), 0.0
    for edge in sorted(problem.edges[1:], key=lambda edge: -edge.parent):
        if edge.child <= edge.parent and average:
            _check_average(linked, problem, given)
            least = _least_lap_cost(linked, problem, asked)
            linked[-1] = replace(linked[-1], least_lap_cost=least)
        elif edge.child <= edge.parent:
            floor = _cycle_floor(linked, problem, asked)
        else:
            child, mass = linked[edge.child], edge.transition.sum(axis=1)
            floor = _least_cost(child) + child.discount * floor
            floor = floor if np.allclose(mass, 1, 0, 1e-12) else float((mass * floor).min())
        bounds = np.array([max(floor, asked)]), np.array([np.inf])
        bounded = _with_bounds(linked[edge.parent], _FUTURE, *bounds)
        linked[edge.parent] = replace(bounded, floor_is_given=asked > floor)
    return Problem(tuple(_with_least_cost(linked)), initial, sense)
