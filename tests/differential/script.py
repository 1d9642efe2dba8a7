"""Writes a problem as a user's Python script. The tester runs this very text."""

import ast
import re

import numpy as np

from tests.differential.problem import table

_STEEPER = """
class Steeper:
    name = "steeper"

    def planes(self, children):
        slope = 2 * np.nan_to_num(children.relaxation.slope)
        return children.lagrangian(slope).bound, slope
"""
_CORE = """
class Core:
    name = "core"

    def planes(self, children):
        core = (children.state + np.clip(children.state_bounds[0], -1, None)) / 2
        there = children.at(core).relaxation
        known = np.isfinite(there.bound)
        slope = np.where(known[:, None], there.slope, 0.0)
        rise = (slope * (children.state - core)).sum(axis=1)
        return np.where(known, there.bound + rise, -np.inf), slope
"""
_OWN_RISK = """
class MeanAndWorst:
    name = "mean and worst"

    def __init__(self, weight):
        self.weight = weight

    def weigh(self, costs, probabilities):
        worst = np.where(probabilities > 0, costs, -np.inf).argmax(axis=1)
        slopes = (1 - self.weight) * probabilities + self.weight * np.eye(costs.shape[1])[worst]
        return (slopes * costs).sum(axis=1), slopes
"""
_FAMILIES = {
    "SUBGRADIENT": ('sddp.Lagrangian(method="subgradient", iterations=10)', ""),
    "DEEP_MAX": ('sddp.Deep(norm="max")', ""),
    "DEEP_LINEAR": ('sddp.Deep(norm="linear")', ""),
    "STEEPER": ("Steeper()", _STEEPER),
    "CORE": ("Core()", _CORE),
}


def _text(values):
    if np.ndim(values):
        return f"[{', '.join(map(_text, values))}]"
    return f"{values + 0.0:.15g}"


def _data(values):
    if values.size == 1:
        return _text(values[0, 0])
    if len(values) == 1:
        return f"s.random({_text(values[0])})"
    if values.shape[1] == 1:
        return f"s.markov({_text(values[:, 0])})"
    return f"s.random({_text(values)}, by_node=True)"


def _sum(problem, terms, factor):
    pairs = [
        (_data(values * factor / problem.unit(name)), name + ".end" * (name in problem.initial))
        for name, values in terms.items()
    ]
    if problem.writing.vectors and pairs:
        factors, names = (", ".join(part) for part in zip(*pairs, strict=True))
        return f"sddp.stack([{factors}]) @ sddp.stack([{names}])"
    text = " + ".join(name if f == "1" else f"{f} * {name}" for f, name in pairs)
    return text.replace("+ -", "- ") or "0"


def _variable(problem, t, name, variable):
    unit, is_state, huge = problem.unit(name), name in problem.initial, problem.writing.infinity
    lower, upper = (np.clip(b * unit, -huge, huge) for b in (variable.lower, variable.upper))
    rows = []
    if variable.bounds_as_rows:
        end = name + ".end" * is_state
        rows = [
            f's.add({end} {sense} {_data(side)}, "{word} {name}")'
            for sense, side, word in ((">=", lower, "least"), ("<=", upper, "most"))
        ]
        lower, upper = table(-huge), table(huge)
    arguments = [f'"{name}"']
    arguments += [f"lower={_data(lower)}"] * bool(lower.any())
    arguments += [f"upper={_data(upper)}"] * bool(np.isfinite(upper).any())
    if is_state and not t:
        arguments.append(f"initial={_text(problem.initial[name] * unit)}")
    arguments += ["integer=True"] * variable.integer
    arguments += [f"precision={_text(variable.step * unit)}"] * bool(variable.step)
    return [f"{name} = s.{'state' if is_state else 'control'}({', '.join(arguments)})", *rows]


def _stage(problem, t, stage):
    lines, chances = ["", f"s = model[{t}]"], stage.chances
    if (count := chances.shape[2]) > 1:
        while chances.ndim > 1 and len(chances) == 1:
            chances = chances[0]
        given = "" if chances.ndim == 1 and not np.ptp(chances) else f", {_text(chances)}"
        lines.append(f"s.random(range({count}){given})")
    for name, variable in stage.variables.items():
        lines += _variable(problem, t, name, variable)
    for k, row in enumerate(stage.rows):
        terms = row.terms | ({row.big_m[0]: table(-row.big_m[1])} if row.big_m else {})
        left, right = _sum(problem, terms, row.scale), _data(row.right * row.scale)
        name = f', "row {k}"' * row.named
        lines.append(f"s.add({left} {row.sense} {right}{name})")
    lines.append(f"s.objective({_sum(problem, true_costs(problem, stage), problem.money)})")
    if stage.constant.any():
        lines.append(f"s.objective({_data(stage.constant * problem.money)})")
    return lines


def written_data(problem, t):
    """Each table of random or Markov data in the text of a stage."""
    tables = []
    for node in ast.walk(ast.parse("\n".join(_stage(problem, t, problem.stages[t])))):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("s.random", "s.markov"):
            values = table(eval(ast.unparse(node.args[0]), {"inf": np.inf}))
            tables.append(values.T if node.func.attr == "markov" else values)
    return tables


def _as_independent(problem, lines):
    """The lines of the last stage, whose third gives the probabilities."""
    stage, columns = problem.stages[-1], [f"range({problem.stages[-1].outcomes})"]

    def drawn(match):
        columns.append(match[1])
        return f"drawn[{len(columns) - 1}]"

    rest = [re.sub(r"s\.random\((\[[^()]*\])\)", drawn, line) for line in lines[3:]]
    noise = [0, 0] if problem.writing.independent == "sampled" else [3, -1]
    chances = f"probabilities=[{_text(stage.chances[0, 0])}, [0.25, 0.75]]"
    call = f"s.independent(np.transpose([{', '.join(columns)}]), {noise}, {chances})"
    return [*lines[:2], f"drawn, noise = {call}", *rest, f"s.objective({problem.money} * noise)"]


def _price(problem, t):
    price = problem.price
    amount = f"u0 * {_text(problem.money / problem.unit('u0'))}"
    process = f"shift={_data(price.shifts[t])}, memory={_data(price.memories[t])}"
    return [f's.objective_state("z", {amount}, {process}, initial={price.initial})']


def true_costs(problem, stage):
    penalised = {name for name, variable in stage.variables.items() if variable.penalised}
    return {n: c * (problem.penalty if n in penalised else 1) for n, c in stage.costs.items()}


def _model(problem):
    arguments = [str(len(problem.stages)), f'sense="{problem.writing.sense}"']
    transitions = [stage.transition for stage in problem.stages]
    transitions += [problem.way_back] * problem.cyclic
    if any(matrix.size > 1 for matrix in transitions):
        arguments.append(f"transitions=[{', '.join(map(_text, transitions))}]")
    if problem.discount < 1:
        arguments.append(f"discount={problem.discount}")
    if problem.cyclic:
        arguments.append(f"repeat_from={problem.repeat_from + 1}")
    arguments += [f"beliefs={problem.beliefs}"] * bool(problem.beliefs)
    if problem.writing.independent == "sampled":
        arguments.append(f"sample={max(problem.stages[-1].outcomes, 2)}")
    if problem.writing.future_bound:
        arguments.append(f"future_bound={_text(problem.least_future_cost() * problem.money)}")
    return f"model = sddp.Model({', '.join(arguments)})"


def _risk(problem):
    risk = problem.risk
    if risk.robust:
        return f'"{risk.robust}({risk.radius})"'
    if risk.own:
        return f"MeanAndWorst({risk.cvar_weight})"
    parts = (
        (risk.mean_weight, "expectation"),
        (risk.cvar_weight, f"cvar({risk.share})" if risk.share else "worst-case"),
        (risk.curved_weight, f"entropic({_text(risk.aversion / problem.writing.money)})"),
    )
    return repr(" + ".join(f"{weight}*{name}" for weight, name in parts if weight))


def script(problem):
    """Text that defines `model` and `settings`."""
    lines = ["import numpy as np", "from numpy import inf", "", "import sddp"]
    lines += ["from sddp.engine.cuts import grouping, multicut"] * problem.grouped
    lines += ["from sddp.engine.training import damping, first_cuts"] * problem.damped
    lines += ["from solvers import limits"] * bool(problem.limits) + [""]
    lines += ["grouping.LEAST_OUTCOMES, multicut.MOST_NUMBERS = 2, 12"] * problem.grouped
    thresholds = "damping.LEAST_STATES = first_cuts.LEAST_OUTCOMES = first_cuts.LEAST_STAGES = 1"
    lines += [thresholds] * problem.damped
    lines += [f"limits.{name} = {value}" for name, value in problem.limits.items()]
    lines.append(_model(problem))
    for t, stage in enumerate(problem.stages):
        own = _stage(problem, t, stage) + (_price(problem, t) if problem.price else [])
        independent = problem.writing.independent and stage is problem.stages[-1]
        lines += _as_independent(problem, own) if independent and stage.outcomes > 1 else own
    settings = {name: repr(value) for name, value in problem.settings.items()}
    if cuts := problem.settings.get("cuts"):
        families = [_FAMILIES.get(name, (repr(name), "")) for name in cuts]
        settings["cuts"] = f"[{', '.join(call for call, _ in families)}]"
        lines += [definition for _, definition in families if definition]
    if problem.risk:
        settings["risk"] = _risk(problem)
        if problem.risk.neutral_stages:
            each = [problem.risk_of(t) for t in range(len(problem.stages))]
            texts = [_risk(problem) if risk else '"expectation"' for risk in each]
            settings["risk"] = f"[{', '.join(texts)}]"
        lines += [_OWN_RISK] * problem.risk.own
    listed = ", ".join(f"{name}={value}" for name, value in settings.items())
    return "\n".join([*lines, "", f"settings = dict({listed})", ""])
