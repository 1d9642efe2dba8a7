"""Trains a problem through the public API, and holds all that it gives against the whole tree.

All comparisons are made in the well-scaled twin's units, as costs.
"""

import random
import tempfile
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np

import sddp
from sddp.engine.cuts import grouping, multicut
from sddp.engine.training import damping, first_cuts
from solvers import limits
from tests.differential.grid import reference
from tests.differential.problem import entry
from tests.differential.reachable import can_pass_on
from tests.differential.routes import ROUTES
from tests.differential.script import script, true_costs
from tests.differential.tree import is_bounded

VALID, REACHED, FEASIBLE = 1e-6, 1e-5, 1e-6
"""Relative tolerances: of a bound or cut, of a bound that must be the optimum, of a constraint."""
_TYPICAL_COST = 10.0
_PATHS = 8


class Failure(Exception):
    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")
        self.kind, self.detail = kind, detail


@dataclass
class Verdict:
    kind: str = ""
    """Of the failure, if there was one."""
    detail: str = ""
    checked: Counter = field(default_factory=Counter)
    """How many comparisons of each kind were made."""


class Trial:
    def __init__(self, problem, folder, presolve):
        self.problem, self.folder = problem, folder
        self.checked, self.policy, names = Counter(), None, {}
        self.future = reference(problem, presolve)
        self.optimum = self.future(-1, 0, problem.initial)
        exec(script(problem), names)
        self.model, self.settings = names["model"], names["settings"]
        paths = problem.path_chances(len(problem.stages) - 1)
        self.exhaustive = not problem.cyclic and len(paths) <= self.settings["forward_paths"]
        # A path that is this likely is missed in 150 draws about once in 10 million times.
        sampled_enough = self.settings.get("stall", 0) >= 150 and min(paths) >= 0.1
        self.sees_every_path = self.exhaustive or (sampled_enough and not problem.cyclic)
        if problem.rounds_beliefs or "along" in self.settings:
            self.exhaustive = self.sees_every_path = False

    def expect(self, check, holds, kind, detail):
        self.checked[check] += 1
        if not holds:
            raise Failure(kind, detail)

    def at_most(self, small, large, tolerance=VALID):
        """A cut with a penalty for its slope cannot be evaluated without that much rounding."""
        if not np.isfinite([small, large]).all():
            return small <= large
        rounding = 1e-12 * self.problem.penalty
        return small <= large + tolerance * (_TYPICAL_COST + abs(large)) + rounding

    @property
    def bound(self):
        return self.policy.bound / self.problem.money

    @property
    def solves_exactly(self):
        return not self.settings.get("mip_gap") and not self.settings.get("mip_nodes")

    @property
    def has_tight_cuts(self):
        problem, cuts = self.problem, set(self.problem.settings.get("cuts", ["default"]))
        if not problem.has_integers(first=1):
            return bool(cuts & {"default", "benders", "strengthened", "lagrangian", "cells"})
        if cuts & {"default", "cells"} and not (problem.cyclic or problem.price):
            return True
        binary = problem.has_binary_states() and not problem.price
        return binary and bool(cuts & {"default", "inexact", "digits", "lagrangian", "integer"})


def check_error(trial, error):
    problem, optimum, text = trial.problem, trial.optimum, str(error)
    # The manual says that this is beyond the method.
    if "needs binary states" in text and not problem.complete_recourse:
        fair = problem.has_integers() and (problem.price or not problem.has_binary_states())
        trial.expect("refusals for lack of binary states", fair, "false error", text)
    elif "cannot be trusted" in text:
        raise Failure("audit objects", text)
    elif "is infeasible" in text:
        trial.expect("infeasible problems", optimum.high == np.inf, "false infeasible", text)
    elif "is unbounded" in text:
        # An infeasible problem may have a stage that is unbounded too.
        both = optimum.high == np.inf and problem.least_future_cost() == -np.inf
        trial.expect("unbounded problems", both or not is_bounded(problem), "false unbounded", text)
    else:
        raise Failure("not solved", text)


def check_bound(trial):
    policy, optimum, bound = trial.policy, trial.optimum, trial.bound
    detail = f"the bound is {bound:.10g} at '{policy.stop_reason}', and the tree has {optimum}"
    trial.expect("bounds", trial.at_most(bound, optimum.high), "invalid bound", detail)
    if policy.stop_reason == "stall" and trial.sees_every_path:
        trial.expect("bounds", optimum.low < np.inf, "infeasibility missed", detail)
        if trial.has_tight_cuts and trial.solves_exactly and "gap" not in trial.settings:
            reached = trial.at_most(optimum.low, bound, REACHED)
            trial.expect("bounds that must be the optimum", reached, "stalled short", detail)
    if policy.stop_reason == "gap" and trial.exhaustive:
        reached = trial.at_most(optimum.low, bound + abs(bound) * trial.settings["gap"] / 100)
        trial.expect("stops on an exact gap", reached, "wrong gap", detail)
    if optimum.high == -np.inf:
        trial.expect("bounds", policy.stop_reason == "iterations", "unboundedness missed", detail)


def _any_state(dice, problem, t, extreme):
    state = {}
    for name in problem.initial:
        variable, (low, high) = problem.stages[t].variables[name], problem.reach(t, name)
        low = max(low, -20.0)
        high, step = min(high, low + 40), variable.step or float(variable.integer)
        if step:
            origin = low if variable.step else 0.0
            first, last = np.ceil((low - origin) / step - 1e-9), (high - origin) / step + 1e-9
            grid = [origin + step * k for k in range(int(first), int(np.floor(last)) + 1)]
            state[name] = dice.choice([grid[0], grid[-1]] if extreme else grid)
        else:
            state[name] = dice.choice([low, high]) if extreme else dice.uniform(low, high)
    return state


def stored_feasibility_cuts(trial, t, node):
    """They are public in the policy's file alone."""
    if trial.problem.complete_recourse:
        return []
    if not (path := trial.folder / "policy.h5").exists():
        sddp.save_policy(trial.policy, path)
    with h5py.File(path) as file:
        cuts = file[f"stages/{t + 1}/cuts"]
        return cuts["fence"][:][cuts["fence_node"][:] == node] if "fence" in cuts else []


def _coordinates(problem, t, state):
    """A state as the cuts have it, and the size of one unit of each coordinate."""
    pairs = []
    for name, value in state.items():
        variable, unit = problem.stages[t].variables[name], problem.unit(name)
        if variable.step:
            low, high = problem.reach(t, name)
            level, levels = round((value - low) / variable.step), (high - low) / variable.step
            pairs += [(level >> k & 1, 1) for k in range(int(levels + 1e-9).bit_length())]
        else:
            pairs.append((value * unit, unit))
    return np.reshape(pairs, (-1, 2)).T


def check_cuts(trial):
    """At one stage and node, in corners of the box of states and inside it."""
    problem, dice = trial.problem, random.Random(trial.problem.seed)
    if problem.average or not (count := len(problem.stages) - (not problem.cyclic)):
        return
    t = dice.randrange(count)
    node = dice.randrange(problem.stages[t].transition.shape[1])
    fences = [] if problem.price else stored_feasibility_cuts(trial, t, node)
    draws = 3 if problem.has_integers() else 8
    states = [_any_state(dice, problem, t, extreme=k % 2 == 0) for k in range(draws)]
    for state in {tuple(state.values()): state for state in states}.values():
        future = trial.future(t, node, state)
        if future.high == -np.inf and np.isfinite(problem.writing.infinity):
            continue  # At a node that no path reaches, a huge bound may bind.
        given = {name: float(value * problem.unit(name)) for name, value in state.items()}
        given |= {"z": problem.price.initial} if problem.price else {}
        value = trial.policy.future_value(t + 1, given, node + 1) / problem.money
        place = f"after stage {t + 1}, node {node + 1}, at {given}"
        detail = f"{place} the cuts give {value:.10g}, and the tree {future}"
        holds = trial.at_most(value, future.high)
        if not holds and not can_pass_on(problem, t, state):
            continue
        trial.expect("states with cuts", holds, "invalid cut", detail)
        point, units = _coordinates(problem, t, state)
        for fence in fences if future.high < np.inf else []:
            size = abs(fence[:-1]) @ (abs(point) + units) + abs(fence[-1])
            holds = fence[:-1] @ point + fence[-1] <= FEASIBLE * size
            detail = f"{place} the future is feasible, but {fence} rules it out"
            trial.expect("feasibility cuts", holds, "invalid feasibility cut", detail)


def _check_decisions(trial, stage, at, values, place):
    def within(excess, size, what):
        detail = f"{place}: {what} is off by {excess:.3g} at {values}"
        holds = excess <= FEASIBLE * (1 + size)
        trial.expect("simulated constraints", holds, "infeasible path", detail)

    for name, v in stage.variables.items():
        x = values[name]
        excess = max(entry(v.lower, *at) - x, x - entry(v.upper, *at))
        within(excess, abs(x), f"a bound of {name}")
        if v.integer or v.step:
            steps = (x - v.lower.min()) / v.step if v.step else x
            within(abs(steps - round(steps)), 0, f"the integrality of {name}")
    for k, row in enumerate(stage.rows):
        terms = [entry(factors, *at) * values[name] for name, factors in row.terms.items()]
        over = sum(terms) - entry(row.right, *at)
        within(
            {"<=": over, ">=": -over, "==": abs(over)}[row.sense], np.abs(terms).sum(), f"row {k}"
        )


def _check_path(trial, simulation, path):
    problem, state = trial.problem, trial.problem.initial
    t, parent, total, size, weight = -1, 0, 0.0, 0.0, 1.0
    price = problem.price and problem.price.initial
    for visit in range(simulation["node"].shape[1]):
        t, transition = problem.after(t)
        stage, place = problem.stages[t], f"path {path + 1}, stage {t + 1}"
        at = tuple(int(simulation[name][path, visit]) - 1 for name in ("node", "outcome"))
        possible = at in [branch[:2] for branch in stage.branches(transition, parent)]
        trial.expect("simulated stages", possible, "impossible path", f"{place} is at {at}")
        values = {n: float(simulation[n][path, visit]) / problem.unit(n) for n in stage.variables}
        values |= {f"{name}.start": value for name, value in state.items()}
        _check_decisions(trial, stage, at, values, place)
        terms = [entry(c, *at) * values[name] for name, c in true_costs(problem, stage).items()]
        if problem.price:
            price = problem.price.after(price, t, at)
            terms.append(price * values["u0"])
        cost = sum(terms) + entry(stage.constant, *at)
        told, future = (
            simulation[n][path, visit] / problem.money for n in ("objective", "future_value")
        )
        own_size = np.abs(terms).sum() + 1e-6 * (abs(future) + problem.penalty) + _TYPICAL_COST
        detail = f"{place} costs {cost:.10g}, not {told:.10g}, at {values}"
        trial.expect("simulated costs", abs(told - cost) <= VALID * own_size, "wrong cost", detail)
        total, size = total + weight * cost, size + own_size
        weight *= problem.discount
        state, parent = {name: values[name] for name in state}, at[0]
    total += weight * future * (problem.cyclic and not problem.average)
    told = simulation.totals[path] / problem.money
    detail = f"path {path + 1} costs {total:.10g}, not {told:.10g}"
    trial.expect("simulated costs", abs(told - total) <= VALID * size, "wrong cost", detail)


def check_simulation(trial):
    laps = 2 if trial.problem.cyclic else 1
    simulation = sddp.simulate(trial.model, trial.policy, _PATHS, laps=laps)
    paths = np.hstack([simulation["node"], simulation["outcome"]])
    for path in np.unique(paths, axis=0, return_index=True)[1]:
        _check_path(trial, simulation, path)


def check_exact_gap(trial):
    """The bound and the exact gap give a policy's cost, which cannot beat the optimum."""
    if not trial.exhaustive or trial.problem.risk or not 1e-3 < abs(trial.bound) < np.inf:
        return
    gap = sddp.gap(trial.model, trial.policy)
    if gap.half_width_percent:
        raise Failure("wrong gap", f"every path should be walked, but {gap} is sampled")
    percent = gap.percent
    cost = trial.bound + abs(trial.bound) * percent / 100
    detail = f"a gap of {percent:.6g} % means a cost of {cost:.10g}. The tree has {trial.optimum}"
    trial.expect("exact gaps", trial.at_most(trial.optimum.low, cost), "wrong gap", detail)


def check_inner_bound(trial):
    problem = trial.problem
    convex = not (problem.has_integers() or problem.price or problem.rounds_beliefs)
    if not convex or problem.average or problem.seed % 5 > 1:
        return
    inner = sddp.inner_bound(trial.model, trial.policy, points=12, risk=trial.settings.get("risk"))
    inner /= trial.problem.money
    detail = f"the inner bound is {inner:.10g}, and the tree has {trial.optimum}"
    trial.expect(
        "inner bounds", trial.at_most(trial.optimum.low, inner), "invalid inner bound", detail
    )


def check_solve_tree(trial):
    problem, optimum = trial.problem, trial.optimum
    plain = not (problem.cyclic or problem.risk or problem.price or problem.rounds_beliefs)
    if not plain or problem.seed % 7 > 1 or not np.isfinite(optimum.high):
        return
    value = sddp.solve_tree(trial.model) / problem.money
    agrees = trial.at_most(optimum.low, value, REACHED) and trial.at_most(
        value, optimum.high, REACHED
    )
    trial.expect("values of solve_tree", agrees, "wrong solve_tree", f"{value:.10g}, not {optimum}")


def check_verify(trial):
    """The tree has found nothing wrong by now, so neither may `verify`."""
    if trial.problem.seed % 4:
        return
    table = sddp.verify(trial.policy, trial.model, states=4, risk=trial.settings.get("risk"))
    worst = table.head(1).to_dict("records")
    trial.expect("verified policies", table["valid"].all(), "verify objects", str(worst))


CHECKS = [check_bound, check_solve_tree]
CHECKS_BY_NAME = [check_cuts, check_simulation]
"""These need the model's own states, nodes and outcomes."""
CHECKS_OF_POLICY = [check_exact_gap, check_inner_bound, check_verify]


def _may_strand(trial, error):
    """A policy that has not converged may lead to a state without a way on, or lack a cut."""
    if "is infeasible" in str(error):
        return not trial.problem.complete_recourse
    return "is unbounded" in str(error) and (
        trial.policy.stop_reason == "iterations" or not trial.has_tight_cuts
    )


def _run(trial):
    try:
        trial.policy = ROUTES[trial.problem.route](trial)
    except sddp.SolveError as error:
        check_error(trial, error)
        return
    problem = trial.problem
    renamed = problem.route == "problem file" or problem.beliefs or problem.writing.independent
    by_name = [] if renamed else CHECKS_BY_NAME
    for check in (*CHECKS, *by_name, *CHECKS_OF_POLICY):
        try:
            check(trial)
        except sddp.SolveError as error:
            if check is check_solve_tree or not _may_strand(trial, error):
                raise Failure("not solved", f"in {check.__name__}: {error}") from None
            trial.checked["unfinished policies that strand"] += 1


def _judge(problem, presolve):
    verdict = Verdict()
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(),
        patch.dict(vars(limits)),
        patch.dict(vars(grouping)),
        patch.dict(vars(multicut)),
        patch.dict(vars(damping)),
        patch.dict(vars(first_cuts)),
    ):
        warnings.simplefilter("error", RuntimeWarning)
        try:
            trial = Trial(problem, Path(folder), presolve)
            verdict.checked = trial.checked
            _run(trial)
        except Failure as failure:
            verdict.kind, verdict.detail = failure.kind, failure.detail
        except sddp.InputError as error:
            verdict.kind, verdict.detail = "refused", str(error)
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            verdict.kind = "exception"
            verdict.detail = f"{error!r} in {Path(where.filename).name}:{where.lineno}"
    return verdict


def judge(problem):
    """HiGHS can be wrong too, so a failure must also show with its presolve switched over."""
    verdict = _judge(problem, presolve=True)
    if verdict.kind and not (second := _judge(problem, presolve=False)).kind:
        second.checked["failures that a second tree did not confirm"] += 1
        return second
    return verdict
