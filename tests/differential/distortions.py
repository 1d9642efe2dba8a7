"""Ways to scale a problem badly. Each returns whether it found something to change."""

import numpy as np

from tests.differential.tree import is_bounded


def large_penalties(dice, problem):
    # The tree has no sharp value for these two with a penalty.
    if problem.cyclic or (problem.risk and problem.risk.curved_weight):
        return False
    if not any(v.penalised for stage in problem.stages for v in stage.variables.values()):
        return False
    problem.penalty = dice.choice([1e6, 1e8, 1e9, 1e9])  # Times a cost of 5 to 20.
    return True


def big_m(dice, problem):
    rows = [row for stage in problem.stages for row in stage.rows if row.big_m]
    for row in rows:
        row.big_m = row.big_m[0], dice.choice([1e6, 1e7, 1e8, 1e9])
    return bool(rows)


def scaled_rows(dice, problem):
    for stage in problem.stages:
        for row in stage.rows:
            row.scale = 10.0 ** dice.randint(-6, 6)
    return True


def odd_units(dice, problem):
    variables = [pair for stage in problem.stages for pair in stage.variables.items()]
    whole = {name for name, variable in variables if variable.integer}
    for name in sorted({name for name, _ in variables} - whole):
        problem.writing.units[name] = dice.choice([1e-4, 1e-3, 1 / 3.6, 1, 168, 3600, 1e6])
    problem.writing.money = dice.choice([1e-6, 1e-3, 1, 1, 1e3, 1e6])
    return True


def huge_bounds(dice, problem):
    """In place of infinite ones, which changes nothing where no cost falls without end."""
    if not is_bounded(problem):
        return False
    problem.writing.infinity = dice.choice([1e12, 1e20])
    variables = [v for stage in problem.stages for v in stage.variables.values()]
    return any(v.bounds_as_rows or np.isinf(v.upper).any() for v in variables)


DISTORTIONS = [large_penalties, big_m, scaled_rows, odd_units, huge_bounds]


def distort(dice, problem):
    """Apply one distortion, or now and then two."""
    wanted = 2 if dice.chance(0.25) else 1
    order = dice.sample(DISTORTIONS, len(DISTORTIONS))
    if dice.chance(0.4):  # Few problems have a row for it.
        order.sort(key=lambda distortion: distortion is not big_m)
    for distortion in order:
        wanted -= distortion(dice, problem)
        if not wanted:
            return
