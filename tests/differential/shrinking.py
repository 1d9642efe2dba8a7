"""Makes a failing problem small, by every simplification that keeps its kind of failure."""

from copy import deepcopy
from functools import partial
from operator import delitem, setitem

import numpy as np

from tests.differential.problem import Writing
from tests.differential.tree import is_bounded


def _drop_variable(problem, stages, name):
    for stage in stages:
        del stage.variables[name]
        stage.rows = [
            row
            for row in stage.rows
            if not (row.big_m and {name, f"{name}.start"} & row.terms.keys())
        ]
        for terms in (stage.costs, *(row.terms for row in stage.rows)):
            terms.pop(name, None)
            terms.pop(f"{name}.start", None)
        stage.rows = [row for row in stage.rows if row.terms]
    problem.initial.pop(name, None)


def _drop_outcome(stage, k):
    for holder, key in stage.tables():
        if holder[key].shape[1] > 1:
            holder[key] = np.delete(holder[key], k, axis=1)
    count = stage.chances.shape[2] - 1
    stage.chances = np.full((1, 1, count), 1 / count)


def _one_node(problem):
    for stage in problem.stages:
        stage.transition, stage.chances = np.ones((1, 1)), stage.chances[:1, :1]
        for holder, key in stage.tables():
            holder[key] = holder[key][:1]
    problem.way_back = np.ones((1, 1))


def _reset(holder, **plain):
    for key, value in plain.items():
        if getattr(holder, key) != value:
            yield partial(setattr, holder, key, value)


def _stage_steps(problem, stage):
    fixed = problem.price or "along" in problem.settings
    for k in range(count := stage.chances.shape[2]):
        yield from [partial(_drop_outcome, stage, k)] * (count > 1 and not fixed)
    yield from (partial(delitem, stage.rows, k) for k in range(len(stage.rows)))
    for name, variable in stage.variables.items():
        # Without its slack a row would take away the complete recourse that the checks count on.
        needed = variable.penalised and any(name in row.terms for row in stage.rows)
        needed = (needed and problem.complete_recourse) or (name == "u0" and problem.price)
        if name not in problem.initial and not needed:
            yield partial(_drop_variable, problem, [stage], name)
        yield from _reset(variable, bounds_as_rows=False)
    for row in stage.rows:
        yield from _reset(row, scale=1.0, named=False)
        for name in row.terms if len(row.terms) > 1 and not row.big_m else ():
            yield from [partial(delitem, row.terms, name)] * (
                not name.startswith(("slack", "free"))
            )
    for name in stage.costs:
        yield from [partial(delitem, stage.costs, name)] * (not name.startswith("slack"))
    if stage.constant.any():
        yield partial(setattr, stage, "constant", np.zeros((1, 1)))
    for holder, key in stage.tables():
        if holder[key].size > 1:
            yield partial(setitem, holder, key, holder[key][:1, :1])


def _steps(problem):
    """Functions that each simplify the problem in place."""
    plain, settings = Writing(), problem.settings
    yield from _reset(problem, route="train", risk=None, penalty=1.0, limits={}, price=None)
    yield from _reset(problem, beliefs=None)
    yield from _reset(problem.writing, **vars(plain))
    for name in sorted(settings.keys() - {"forward_paths", "iterations", "stall"}):
        yield partial(delitem, settings, name)
    for k in range(count := len(settings.get("cuts", []))):
        yield from [partial(delitem, settings["cuts"], k)] * (count > 1)
    if not problem.cyclic:
        yield from _reset(problem, discount=1.0)
        yield from [problem.stages.pop] * (len(problem.stages) > 1 and "along" not in settings)
    fixed = problem.price or "along" in settings
    if any(stage.transition.size > 1 for stage in problem.stages) and not fixed:
        yield partial(_one_node, problem)
    for name in problem.initial:
        yield partial(_drop_variable, problem, problem.stages, name)
    yield from (partial(delitem, problem.limits, name) for name in problem.limits)
    for stage in problem.stages:
        yield from _stage_steps(problem, stage)
    yield from (partial(delitem, problem.writing.units, name) for name in problem.writing.units)


def _is_written_truly(problem):
    """A future bound and huge bounds leave the optimum alone only while the costs have a bound."""
    if problem.writing.future_bound:
        return np.isfinite(problem.least_future_cost())
    return np.isinf(problem.writing.infinity) or is_bounded(problem)


def shrink(problem, fails):
    """`fails` says whether a problem still shows the failure."""
    progress = True
    while progress:
        progress, k = False, 0
        while True:
            candidate = deepcopy(problem)
            steps = list(_steps(candidate))
            if k >= len(steps):
                break
            steps[k]()
            if _is_written_truly(candidate) and fails(candidate):
                problem, progress = candidate, True
            else:
                k += 1
    return problem
