"""Draws a problem and its settings from a seed.

Every row is laid through or beside one point of each node and outcome, so a problem is feasible
unless it is spoilt on purpose. The whole tree has the last word on that.
"""

import math
import random

import numpy as np

from tests.differential.distortions import distort
from tests.differential.extras import add_extra, widen
from tests.differential.problem import Problem, Risk, Row, Stage, Variable, Writing, table

STATE_KINDS = {
    "linear": ["continuous"],
    "binary": ["binary", "binary", "digits"],
    "mixed": ["continuous", "continuous", "integer", "binary", "digits"],
}
ROUTE_SHARES = {"train": 86, "reload": 5, "problem file": 4, "cut short": 4, "resume": 1}
LOWERED_LIMITS = {
    "KERNEL_ROWS": [3, 5],
    "KERNEL_INTEGERS": [1, 3],
    "PROBING_INTEGERS": [1],
    "KERNEL_NODES": [1, 4],
    "OPEN_NODES": [2, 4],
    "SPARE_SLOTS": [1],
    "UPDATES": [1, 3],
    "FACTOR_FILL": [1, 2],
    "SINGLE_SCAN_CUTS": [1, 4],
    "SHARED_OUTCOMES": [2],
}
SPARSE_LIMITS = [
    {},
    {"PAUSE_PIVOTS": 1},
    {"PAUSE_PIVOTS": 2},
    {"PAUSE_PIVOTS": 1, "SPARSE_UPDATES": 2},
]


class Dice(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.whole = self.chance(0.4)
        """Whole numbers make ties and degenerate vertices."""
        self.rare = self.chance(0.12)
        """One distribution is to have a rare outcome. Two would be below the tree's tolerance."""

    def chance(self, probability):
        return self.random() < probability

    def number(self, low, high):
        return float(round(self.uniform(low, high), 0 if self.whole else 1))

    def distribution(self, *shape):
        weights = np.reshape(self.choices([0, 1, 1, 2, 3, 5], k=math.prod(shape)), shape)
        weights[weights.sum(axis=-1) == 0] = 1
        if self.rare and shape[-1] > 1:
            weights[..., 1:] *= 10_000
            self.rare = False
        return weights / weights.sum(axis=-1, keepdims=True)


class StageDrawer:
    """Fills one stage. `point` holds a feasible value of each variable, by node and outcome."""

    def __init__(self, dice, stage, starts, ends, recourse):
        self.dice, self.stage, self.recourse = dice, stage, recourse
        self.states = list(ends)
        self.point = {f"{name}.start": table(value) for name, value in starts.items()}
        self.point |= {name: table(value) for name, value in ends.items()}

    def data(self, low, high, varies=0.3):
        dice, shape = self.dice, (1, 1)
        if dice.chance(varies):
            nodes, outcomes = self.stage.transition.shape[1], self.stage.chances.shape[2]
            shape = dice.choice([(1, outcomes), (1, outcomes), (nodes, 1), (nodes, outcomes)])
        return np.reshape([dice.number(low, high) for _ in range(math.prod(shape))], shape)

    def state(self, name, kind, step, origin, may_be_open):
        dice, at = self.dice, self.point[name]
        if kind == "binary":
            variable = Variable(table(0), table(1), integer=True)
            if dice.chance(0.1):
                variable.lower = variable.upper = at
        elif kind == "digits":
            # Every stage must have the same origin and as many digits.
            upper = np.maximum(at, origin + step * self.data(2, 3.4, 0.15))
            variable = Variable(table(origin), upper, step=step)
        else:
            lower = table(0) if dice.chance(0.6) else at - self.data(0, 4, 0.15)
            variable = Variable(lower, at + self.data(0, 6, 0.15), integer=kind == "integer")
            variable.bounds_as_rows = dice.chance(0.07)
        self.stage.variables[name] = variable
        if kind == "continuous" and may_be_open and dice.chance(0.12):
            variable.upper = table(np.inf)
            variable.lower = table(0)
            self.row({name: table(1), f"{name}.start": table(-1)}, "<=", self.recourse)
        elif kind == "continuous" and may_be_open and dice.chance(0.1):
            # As an inflow state is: only its equation keeps it from going anywhere.
            variable.lower, variable.upper = table(-np.inf), table(np.inf)
            variable.bounds_as_rows = False
            self.row({name: table(1), f"{name}.start": self.data(-1, 1)}, "==", soft=False)
        for term, chance in ((name, 0.5), (f"{name}.start", 0.35)):
            if dice.chance(chance):
                self.stage.costs[term] = self.data(-5, 5, 0.5)

    def control(self, name, integer, cost, lower=None, upper=None):
        dice, at = self.dice, self.data(0, 3, 0.4)
        at = at.round() if integer else at
        if lower is None:
            lower = table(0) if dice.chance(0.7) else at - self.data(0, 4)
        upper = at + self.data(0, 4) if upper is None else upper
        self.point[name] = np.clip(at, lower, upper)
        self.stage.variables[name] = Variable(lower, upper, integer)
        self.stage.costs[name] = cost
        return self.stage.variables[name]

    def any_control(self, name, integers, may_be_open):
        dice = self.dice
        integer = integers and dice.chance(0.5)
        if integer and dice.chance(0.5):
            self.control(name, True, self.data(-6, 9), table(0), table(1))
        elif may_be_open and dice.chance(0.25):
            capped = self.data(0, 1, 0.5) > 0.7
            self.control(name, integer, self.data(1, 9), upper=np.where(capped, 4, np.inf))
        else:
            self.control(name, integer, self.data(-6, 9)).bounds_as_rows = dice.chance(0.15)

    def row(self, terms, sense, soft):
        right = sum(factor * self.point[name] for name, factor in terms.items())
        if sense != "==":
            right = right + self.data(0, 3, 0.5) * (1 if sense == "<=" else -1)
        if soft and self.dice.chance(0.5):
            right = right + self.data(-3, 3, 0.8)
        row = Row(terms, sense, right.round(9), named=self.dice.chance(0.3))
        for sign in {"<=": [-1], ">=": [1], "==": [1, -1]}[sense] if soft else []:
            name = f"slack{len(self.stage.variables)}"
            self.stage.variables[name] = Variable(table(0), table(np.inf), penalised=True)
            self.stage.costs[name], terms[name] = self.data(5, 20, 0.1), table(sign)
        self.stage.rows.append(row)

    def coefficient(self):
        if self.dice.chance(0.5):
            return table(self.dice.choice([1, -1]))
        return self.data(-3, 3, 0.3)

    def rows(self, count):
        dice, names = self.dice, list(self.point)
        controls = [name for name in names if name.removesuffix(".start") not in self.states]
        for k in range(count):
            chosen = dice.sample(names, min(len(names), dice.randint(1, 3)))
            terms = {name: self.coefficient() for name in chosen}
            if k < len(self.states):
                state = self.states[k]
                terms[f"{state}.start"] = self.coefficient()
                terms[dice.choice(controls)] = self.coefficient()
                if dice.chance(0.6):
                    terms |= {state: table(1), f"{state}.start": table(-1)}
            soft = self.recourse or dice.chance(0.3)
            self.row(terms, dice.choice(["<=", ">=", "=="]), soft)

    def free_control(self):
        """One without bounds, which an equation defines."""
        names = self.dice.sample(list(self.point), 2)
        self.control("free", False, self.data(-2, 2), table(-np.inf), table(np.inf))
        terms = {name: self.coefficient() for name in names}
        self.row(terms | {"free": table(1)}, "==", soft=False)

    def switched_control(self, binary_states):
        """One that is zero unless a binary variable is one."""
        dice = self.dice
        if binary_states and dice.chance(0.6):
            switch = dice.choice(binary_states) + dice.choice(["", ".start"])
        else:
            switch = "on"
            self.control(switch, True, self.data(1, 9), table(0), table(1))
        most = dice.number(2, 8)
        self.control("flow", False, self.data(-6, 1), table(0), table(most))
        self.stage.variables["flow"].bounds_as_rows = dice.chance(0.5)
        self.point["flow"] = table(0)
        terms = {"flow": table(1), switch: table(-most)}
        self.stage.rows.append(Row(terms, "<=", table(0), big_m=(switch, most)))


def draw_graph(dice, count, most_paths, repeat_from):
    """Stages without variables, whose tree has at most so many paths."""
    while True:
        stages, parents, markov = [], 1, dice.chance(0.4)
        for t in range(count):
            nodes = dice.choice([1, 2, 2, 3]) if markov else 1
            outcomes = dice.choice([1, 2, 2, 3, 4] if t else [1, 1, 2, 3])
            if count == 2 and t and dice.chance(0.1):
                outcomes = dice.choice([6, 10, 50])  # More than the engine solves as one unit.
            by = dice.choice([(1, 1), (1, nodes), (1 if t == repeat_from else parents, nodes)])
            chances = np.full((1, 1, outcomes), 1 / outcomes)
            if dice.chance(0.5):
                chances = dice.distribution(*by, outcomes)
            stages.append(Stage(dice.distribution(parents, nodes), chances))
            parents = nodes
        if len(Problem(stages, {}).path_chances(count)) <= most_paths:
            return stages


def spoil(dice, problem):
    """Aim at a problem that is infeasible or unbounded."""
    stage = dice.choice(problem.stages)
    if not problem.complete_recourse:
        row = dice.choice([row for row in stage.rows if not row.big_m])
        shift = np.zeros((1, stage.chances.shape[2]))
        shift[0, dice.randrange(shift.size)] = dice.choice([3, 10, 40])
        row.right = row.right + (-shift if row.sense == "<=" else shift)
    elif names := [n for n, v in stage.variables.items() if not (v.integer or v.step)]:
        name = dice.choice([n for n in names if n != "flow"] or names)
        if name != "flow" and not stage.variables[name].penalised:
            stage.variables[name].upper = table(np.inf)
            stage.costs[name] = table(-dice.choice([1, 10, 100]))


def two_stages(dice):
    outcomes = dice.choice([3, 6, 12, 50])
    chances = np.ones((1, 1, 1)), dice.distribution(1, 1, outcomes)
    return [Stage(np.ones((1, 1)), own) for own in chances]


def fix_recourse(stage):
    """Leave random only what the optimum is convex in, so that outcomes can be grouped."""
    stage.costs = {name: cost[:, :1] for name, cost in stage.costs.items()}
    for row in stage.rows:
        row.terms = {n: f if n.endswith(".start") else f[:, :1] for n, f in row.terms.items()}


def draw_model(dice, grouped=False):
    family = dice.choices(list(STATE_KINDS), [5, 0, 1] if grouped else [5, 2.5, 2.5])[0]
    integers, cyclic = family != "linear", dice.chance(0.1) and not grouped
    slow = cyclic and dice.chance(0.4)
    count = dice.choice([1, 2] if cyclic else [1, 2, 2, 2, 3, 3, 3, 3, 3, 4, 4 + (not integers)])
    repeat_from = dice.randrange(count) if cyclic else None
    most_paths = dice.choice([1, 2]) if cyclic else (10 if integers else 60)
    stages = draw_graph(dice, count, 4 if slow else most_paths, repeat_from)
    stages = two_stages(dice) if grouped else stages
    names = [f"x{k}" for k in range(dice.choice([1, 1, 2, 2, 3, 0 if dice.chance(0.1) else 1]))]
    names = ["x0"] if slow else names
    wide = not integers and not cyclic and dice.chance(0.1)
    if wide:
        names = [f"x{k}" for k in range(dice.randint(4, 6))]
    kinds = {name: dice.choice(STATE_KINDS[family]) for name in names}
    steps = {name: dice.choice([0.5, 1, 2.5]) for name in names}
    origins = {name: dice.choice([0, 0, -2, 3]) * (kinds[name] == "digits") for name in names}

    def any_state():
        grids = {"binary": (1, 1), "integer": (4, 1), "continuous": (10, 0.5)}
        sizes = {name: grids.get(kinds[name], (2, steps[name])) for name in names}
        return {
            name: origins[name] + float(dice.randint(0, most) * step)
            for name, (most, step) in sizes.items()
        }

    problem = Problem(stages, any_state(), repeat_from=repeat_from, grouped=grouped)
    problem.complete_recourse = (cyclic and not slow) or dice.chance(0.6)
    problem.discount = dice.choice([1.0, 1.0, 0.9, 0.5])
    if cyclic:
        problem.way_back = dice.distribution(
            *(stages[t].transition.shape[1] for t in (-1, repeat_from))
        )
        single = all(stage.transition.size * stage.chances.size == 1 for stage in stages)
        problem.discount = dice.choice([0.5, 0.8] if single and not integers else [0.05, 0.1])
        problem.discount = dice.choice([0.9, 0.99, 0.999]) if slow else problem.discount
    starts, first_only = problem.initial, family == "mixed" and (grouped or dice.chance(0.3))
    for t, stage in enumerate(stages):
        ends = any_state() if t and not slow and dice.chance(0.7) else starts
        drawer = StageDrawer(dice, stage, starts, ends, problem.complete_recourse)
        whole = integers and not (first_only and t)
        for name in names:
            kind = kinds[name] if whole or kinds[name] == "digits" else "continuous"
            drawer.state(name, kind, steps[name], origins[name], not cyclic)
        if whole and dice.chance(0.4):
            drawer.switched_control([name for name in names if kinds[name] == "binary"])
        for k in range(dice.randint(1, 4) + 6 * wide):
            drawer.any_control(f"u{k}", whole, not cyclic)
        if not cyclic and len(drawer.point) > 1 and dice.chance(0.15):
            drawer.free_control()
        drawer.rows(max(len(names) + dice.randint(0, 2) + 5 * wide, 1))
        if dice.chance(0.3):
            stage.constant = drawer.data(-20, 20, 0.5)
        starts = ends
    if grouped and dice.chance(0.85):
        fix_recourse(stages[1])
    if not cyclic and dice.chance(0.15):
        spoil(dice, problem)
    return problem


def draw_risk(dice, problem):
    weight, own = dice.choice([0.25, 0.5, 1.0]), dice.chance(0.2)
    if dice.chance(0.25) and not problem.cyclic and np.isfinite(problem.least_future_cost()):
        cvar = (1 - weight) * dice.choice([0, 0.5])
        return Risk(cvar, 0.5, weight, dice.choice([0.01, 0.1, 1.0]))
    return Risk(weight, 0.0 if own else dice.choice([0.0, 0.1, 0.3, 0.5, 0.9]), own=own)


def draw_cuts(dice, problem):
    """The names in capitals are objects that the script defines."""
    known = ["benders", "strengthened", "lagrangian", "SUBGRADIENT", "STEEPER", "CORE"]
    weights = [4, 3, 3, 1, 1, 1]
    if problem.has_integers():
        known += ["inexact", "digits", "restricted", "deep", "DEEP_MAX", "DEEP_LINEAR"]
        weights += [2, 1, 1, 1, 1, 1]
    if problem.has_integers() and not (problem.cyclic or problem.price):
        known, weights = [*known, "cells"], [*weights, 6]
    if problem.has_binary_states() and problem.has_integers():
        known, weights = [*known, "integer"], [*weights, 4]
    return sorted(set(dice.choices(known, weights, k=dice.choice([1, 1, 2, 3]))))


def draw_settings(dice, problem):
    settings = {"seed": dice.randrange(100)}
    paths = len(problem.path_chances(len(problem.stages) - 1))
    if not problem.cyclic and dice.chance(0.55):
        settings |= {"forward_paths": paths + dice.choice([0, 0, 3]), "stall": 20}
    elif not problem.cyclic and not problem.has_integers() and paths <= 6 and dice.chance(0.3):
        settings |= {"forward_paths": dice.randint(1, 3), "stall": 150}
    else:
        settings |= {"forward_paths": dice.randint(1, 3), "iterations": dice.randint(1, 12)}
        if problem.slow_cycle:  # Its forward paths are long.
            settings |= {"forward_paths": 1, "iterations": dice.randint(1, 4)}
    options = [
        ("solver", 0.2, ["highs"]),
        ("recycle", 0.25, [False]),
        ("first_paths", 0.2, [1, 2]),
        ("multi_cuts", 0.2, [True]),
        ("cut_schedule", 0.5, ["all", "all", "staged"]),
        ("gap", 0.12, [0.01, 1.0, 10.0]),
        ("mip_gap", 0.2 * problem.has_integers(), [0.1, 5.0, 50.0]),
        ("mip_nodes", 0.15 * problem.has_integers(), [1, 3]),
    ]
    settings |= {name: dice.choice(values) for name, p, values in options if dice.chance(p)}
    if dice.chance(0.6 if problem.has_integers() else 0.2):
        settings["cuts"] = draw_cuts(dice, problem)
    return settings


def draw(seed):
    """Every third problem is badly scaled, and every twentieth has grouped outcomes."""
    dice = Dice(seed)
    problem = draw_model(dice, grouped=seed % 20 == 7)
    problem.seed, problem.settings = seed, draw_settings(dice, problem)
    if dice.chance(0.25):
        problem.risk = draw_risk(dice, problem)
        if len(problem.stages) > 1 and dice.chance(0.3):
            problem.risk.neutral_stages = (dice.randrange(len(problem.stages)),)
    hidden = any(s.variables[n].bounds_as_rows for s in problem.stages for n in problem.initial)
    wants_bound = dice.chance(0.2) or (problem.cyclic and hidden)
    problem.writing = Writing(
        sense=dice.choice(["min", "max"]),
        future_bound=wants_bound and bool(np.isfinite(problem.least_future_cost())),
        vectors=dice.chance(0.2),
    )
    problem.route = dice.choices(list(ROUTE_SHARES), list(ROUTE_SHARES.values()))[0]
    if dice.chance(0.25):
        problem.limits = {n: dice.choice(v) for n, v in LOWERED_LIMITS.items() if dice.chance(0.4)}
    if seed % 5 == 2:
        problem.limits |= {"SPARSE_ROWS": 0} | SPARSE_LIMITS[seed // 5 % len(SPARSE_LIMITS)]
    add_extra(dice, problem)
    if seed % 3 == 0:
        distort(dice, problem)
    widen(dice, problem)
    return problem
