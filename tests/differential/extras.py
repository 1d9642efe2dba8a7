"""Features that are laid over a drawn problem, each only where it can go."""

import numpy as np

from tests.differential.problem import Price, Risk
from tests.differential.script import written_data


def _plain_training(problem, *dropped):
    problem.risk, problem.route = None, "train"
    for name in dropped:
        problem.settings.pop(name, None)


def add_price(dice, problem):
    stages = problem.stages
    bounded = all(np.isfinite(problem.reach(t, "u0")).all() for t in range(len(stages)))
    if problem.cyclic or not bounded or any(s.variables["u0"].bounds_as_rows for s in stages):
        return

    def data(stage, draw, varies):
        shape = [n if dice.chance(varies) else 1 for n in (stage.nodes, stage.outcomes)]
        return np.reshape([draw() for _ in range(np.prod(shape))], shape)

    memories = [data(s, lambda: dice.choice([-0.5, 0.5, 0.9, 1.0]), 0.2) for s in stages]
    shifts = [data(s, lambda: dice.number(-4, 4), 0.8) for s in stages]
    problem.price, problem.writing.future_bound = Price(dice.number(-3, 3), memories, shifts), False
    _plain_training(problem, "cuts", "multi_cuts")
    problem.route = dice.choice(["train", "train", "reload"])


def hide_nodes(dice, problem):
    if problem.slow_cycle or all(stage.nodes == 1 for stage in problem.stages):
        return
    for stage in problem.stages:
        for holder, key in stage.tables():
            holder[key] = holder[key][:1]
        stage.chances = dice.distribution(1, stage.nodes, stage.outcomes)
    problem.beliefs = dice.choice([3, 6] if problem.cyclic else [3, 6, 500, 500])
    if problem.rounds_beliefs or problem.route == "problem file":
        _plain_training(problem)


def drop_discount(_, problem):
    ends = [stage.variables[name] for stage in problem.stages for name in problem.initial]
    if problem.slow_cycle and not any(end.bounds_as_rows for end in ends):
        problem.discount, problem.risk, problem.writing.future_bound = 1.0, None, False
        problem.settings.pop("multi_cuts", None)
        problem.route = problem.route.replace("problem file", "train")


def make_robust(dice, problem):
    if problem.cyclic or not np.isfinite(problem.least_future_cost()):
        return
    data = [each for t in range(len(problem.stages)) for each in written_data(problem, t)]
    # Distances are in the user's own numbers, which a distortion would change.
    moves = problem.seed % 3 and all(np.isfinite(each).all() for each in data)
    name = dice.choice(["chi-squared", "wasserstein"] if moves else ["chi-squared"])
    _plain_training(problem)
    problem.risk = Risk(curved_weight=1.0, robust=name, radius=dice.choice([0.1, 0.5, 2.0]))


def write_as_independent(dice, problem):
    stage = problem.stages[-1]
    by_node = any(min(holder[key].shape) > 1 for holder, key in stage.tables())
    if problem.cyclic or by_node or stage.chances.size != stage.outcomes or stage.outcomes == 1:
        return
    equal = not np.ptp(stage.chances)
    problem.writing.independent = "sampled" if equal and dice.chance(0.6) else "listed"
    _plain_training(problem)


def give_paths(dice, problem):
    def path():
        t, node, steps = -1, 0, []
        for _ in range(len(problem.stages) + 2 * problem.cyclic):
            t, transition = problem.after(t)
            node, outcome, _ = dice.choice(problem.stages[t].branches(transition, node))
            steps.append((node + 1, outcome + 1))
        return steps

    if problem.route != "problem file":
        problem.settings["along"] = [path() for _ in range(dice.randint(1, 3))]


_SHARES = {
    add_price: 0.17,
    hide_nodes: 0.17,
    make_robust: 0.07,
    write_as_independent: 0.12,
    give_paths: 0.04,
}


def add_extra(dice, problem):
    if problem.slow_cycle and dice.chance(0.4):
        drop_discount(dice, problem)
    elif extra := dice.choices([*_SHARES, None], [*_SHARES.values(), 1 - sum(_SHARES.values())])[0]:
        extra(dice, problem)


def widen(dice, problem):
    """The settings for many ranks."""
    if dice.chance(0.15):
        problem.settings["width"] = dice.choice([2, 64])
    paths = problem.settings["forward_paths"]
    if not problem.cyclic and paths > 1 and dice.chance(0.2):
        problem.settings["waves"] = dice.randint(2, min(paths, 4))
