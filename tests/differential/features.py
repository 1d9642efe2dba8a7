"""What a problem exercises, for the tally. It is read from the data, not from how it was drawn."""

import numpy as np


def _varying(what, values):
    yield from [f"Markov {what}"] * (values.shape[0] > 1)
    yield from [f"random {what}"] * (values.shape[1] > 1)


def _place(problem, name):
    if name.endswith(".start"):
        return "an incoming state"
    return "an outgoing state" if name in problem.initial else "a control"


def _of_variable(problem, name, variable):
    kind = "continuous"
    if variable.step:
        kind = "binary-digit"
    elif variable.integer:
        kind = "binary" if variable.lower.min() >= 0 and variable.upper.max() <= 1 else "integer"
    role = "state" if name in problem.initial else "control"
    yield f"{kind} {role}"
    yield from [f"{role} without bounds"] * bool(
        variable.bounds_as_rows or np.isinf(variable.lower).any()
    )
    for bound in (variable.lower, variable.upper):
        yield from _varying(f"bound of a {role}", bound)


def _of_stage(problem, stage):
    for name, variable in stage.variables.items():
        yield from _of_variable(problem, name, variable)
    for name, cost in stage.costs.items():
        yield from _varying(f"cost of {_place(problem, name)}", cost)
    for row in stage.rows:
        yield from _varying("right side", row.right)
        for name, factors in row.terms.items():
            yield from _varying(f"entry of {_place(problem, name)}", factors)
    yield from ["constant"] * bool(stage.constant.any())
    yield from ["probabilities by move"] * (stage.chances.shape[0] > 1)
    yield from ["probabilities by node"] * (stage.chances.shape[1] > 1)
    yield from ["rare outcome"] * bool(((stage.chances > 0) & (stage.chances < 1e-3)).any())
    yield from ["zero probability"] * (not (stage.chances.all() and stage.transition.all()))


def distortions(problem):
    rows, writing = [row for stage in problem.stages for row in stage.rows], problem.writing
    present = {
        "large penalties": problem.penalty > 1,
        "big M": any(row.big_m and row.big_m[1] > 1e3 for row in rows),
        "scaled rows": any(row.scale != 1 for row in rows),
        "odd units": bool(writing.units) or writing.money != 1,
        "huge bounds": np.isfinite(writing.infinity),
    }
    return [name for name, there in present.items() if there]


def features(problem):
    found = {name for stage in problem.stages for name in _of_stage(problem, stage)}
    found |= {f"badly scaled: {name}" for name in distortions(problem)}
    risk, settings = problem.risk, problem.settings
    present = {
        "badly scaled": bool(distortions(problem)),
        "cycle": problem.cyclic,
        "grouped outcomes": problem.grouped,
        "lowered size limits": bool(problem.limits),
        "pivots of large programs": "SPARSE_ROWS" in problem.limits,
        "objective state": problem.price,
        "beliefs: exact": problem.beliefs and not problem.rounds_beliefs,
        "beliefs: on a grid": problem.rounds_beliefs,
        "cycle without discount": problem.average,
        f"independent data: {problem.writing.independent}": problem.writing.independent,
        "risk: chi-squared": risk and risk.robust == "chi-squared",
        "risk: wasserstein": risk and risk.robust == "wasserstein",
        "four states or more": len(problem.initial) > 3,
        "cycle with a discount of 0.9 to 0.999": problem.slow_cycle,
        "discount": problem.discount < 1,
        "future_bound": problem.writing.future_bound,
        "incomplete recourse": not problem.complete_recourse,
        "written with arrays": problem.writing.vectors,
        "risk: cvar": risk and risk.cvar_weight and risk.share,
        "risk: worst case": risk and risk.cvar_weight and not risk.share,
        "risk: by stage": risk and risk.neutral_stages,
        "risk: entropic": risk and risk.curved_weight and not risk.robust,
        "risk: a user's": risk and risk.own,
    }
    found |= {name for name, there in present.items() if there}
    found |= {f"sense: {problem.writing.sense}", f"route: {problem.route}"}
    found |= {f"cuts: {name.lower()}" for name in settings.get("cuts", ["default"])}
    return found | {f"setting: {n}" for n in settings.keys() - {"cuts", "seed", "forward_paths"}}
