"""The reference: a problem's whole scenario tree as one program in HiGHS.

It imports nothing of the product, and sees only well-scaled numbers. Its answer is an interval that
holds the optimum, and is one point except in these cases:

- A large penalty is solved as a moderate one. That gives the low end, and the cost of that solution
  at the true penalty the high end. They meet if no penalty is paid.
- A cycle is unrolled, and what lies beyond is bounded from both sides.
- The entropic and the robust measures are approached by tangents from below.
"""

from dataclasses import dataclass, field, replace

import highspy
import numpy as np

from tests.differential.measures import curved, measure
from tests.differential.problem import Risk, entry
from tests.differential.script import written_data

MODERATE_PENALTY = 1e3
_TANGENT_ROUNDS = 25
_STATUS = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-8,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_max_nodes": 2000,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True)
class Optimum:
    """Both ends are +inf if it is infeasible, and -inf if it is unbounded."""

    low: float
    high: float

    def __str__(self):
        low, high = f"{self.low:.10g}", f"{self.high:.10g}"
        return low if low == high else f"{low} to {high}"


UNKNOWN = Optimum(-np.inf, np.inf)


@dataclass
class Branching:
    """What may follow one node of the tree. Sums are dicts from column to factor."""

    risk: Risk | None
    chances: list = field(default_factory=list)
    costs: list = field(default_factory=list)
    """Of each child's own stage."""
    values: list = field(default_factory=list)
    """Of each child, with its future."""
    onward: list = field(default_factory=list)
    data: list = field(default_factory=list)
    curved: int | None = None


def _add(total, terms, factor):
    for column, value in terms.items():
        total[column] = total.get(column, 0.0) + factor * value
    return total


def _most_stage_cost(problem):
    """A cost that no stage of a cycle need exceed. Only its slacks lack a bound."""
    most = 0.0
    for t, stage in enumerate(problem.stages):
        slacks = {name for name, variable in stage.variables.items() if variable.penalised}

        def size(terms, t=t, slacks=slacks):
            bounded = terms.keys() - slacks
            return sum(abs(terms[n]).max() * np.abs(problem.reach(t, n)).max() for n in bounded)

        total = stage.constant.max() + size(stage.costs)
        for row in stage.rows:
            price = max((stage.costs[n].max() for n in slacks & row.terms.keys()), default=0.0)
            total += price * (size(row.terms) + abs(row.right).max())
        most = max(most, total)
    return most


class Tree:
    """The cost of all that follows a node of stage t, as a function of the state."""

    def __init__(self, problem, t=-1, node=0, presolve=False):
        self.problem, self._presolve = problem, presolve
        self._columns, self._rows, self._slacks = [], [], []
        self._one = self._column(1, 1)
        self._state = {name: self._column(0, 0) for name in problem.initial}
        depth = self._depth(t, node) if problem.cyclic else len(problem.stages)
        price = problem.price.initial if problem.price else None
        node = np.ones(1) if problem.beliefs else node
        self._root, objective = self._branch(t, node, self._state, depth, price)
        self._beyond = 0.0, 0.0
        if problem.cyclic:
            weight = problem.discount**depth / (1 - problem.discount)
            self._beyond = weight * problem.least_stage_cost(), weight * _most_stage_cost(problem)
        self._integer = any(integer for _, _, integer in self._columns)
        self._cost = np.zeros(len(self._columns))
        self._cost[list(objective)] = list(objective.values())
        self._highs = self._load()

    def _depth(self, t, node):
        """How far a cycle is unrolled."""
        problem, nodes, size, depth = self.problem, [node], 0, 0
        while size < (8 if problem.has_integers() else 80) and problem.discount**depth > 1e-10:
            t, transition = problem.after(t)
            nodes = [j for i in nodes for j, _, _ in problem.stages[t].branches(transition, i)]
            size, depth = size + len(nodes), depth + 1
        return depth

    def _column(self, lower=-np.inf, upper=np.inf, integer=False):
        if integer:
            lower, upper = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
        self._columns.append((lower, upper, integer))
        return len(self._columns) - 1

    def _row(self, terms, sense, right):
        lower, upper = (-np.inf if sense == "<=" else right), (np.inf if sense == ">=" else right)
        self._rows.append(({j: value for j, value in terms.items() if value}, lower, upper))

    def _stage(self, stage, at, state):
        """Add one copy of a stage. Returns its cost, and its columns by name."""
        columns = {f"{name}.start": column for name, column in state.items()}
        for name, v in stage.variables.items():
            columns[name] = self._column(entry(v.lower, *at), entry(v.upper, *at), v.integer)
            if v.step:
                steps = self._column(0, (v.upper.max() - v.lower.min()) / v.step, integer=True)
                self._row({columns[name]: 1, steps: -v.step}, "==", v.lower.min())
        for row in stage.rows:
            terms = {columns[name]: entry(values, *at) for name, values in row.terms.items()}
            self._row(terms, row.sense, entry(row.right, *at))
        cost = {columns[name]: entry(values, *at) for name, values in stage.costs.items()}
        for name in stage.costs.keys() & stage.variables.keys():
            if stage.variables[name].penalised:
                cost[columns[name]] *= min(self.problem.penalty, MODERATE_PENALTY)
                self._slacks.append(columns[name])
        return cost | {self._one: entry(stage.constant, *at)}, columns

    def _branch(self, t, parent, state, depth, last_price):
        problem = self.problem
        if not depth or not problem.after(t):
            return None, {}
        t, transition = problem.after(t)
        branching = Branching(problem.risk_of(t))
        stage, hidden = problem.stages[t], problem.beliefs
        moved = branching.risk and branching.risk.robust == "wasserstein"
        written = written_data(problem, t) if moved else []
        branches = stage.seen_branches if hidden else stage.branches
        for node, outcome, chance in branches(transition, parent):
            at = 0 if hidden else node, outcome
            branching.data.append([entry(values, *at) for values in written])
            cost, columns = self._stage(stage, at, state)
            end, price = {name: columns[name] for name in state}, None
            if problem.price:
                price = problem.price.after(last_price, t, at)
                _add(cost, {columns["u0"]: price}, 1)
            onward, future = self._branch(t, node, end, depth - 1, price)
            branching.chances.append(chance)
            branching.costs.append(cost)
            branching.values.append(_add(dict(cost), future, problem.discount))
            branching.onward.append(onward)
        return branching, self._weigh(branching)

    def _weigh(self, branching):
        risk, mean = branching.risk, {}
        pairs = list(zip(branching.chances, branching.values, strict=True))
        for chance, value in pairs:
            _add(mean, value, chance)
        if risk is None or len(pairs) == 1:
            return mean
        total = _add({}, mean, risk.mean_weight)
        if risk.cvar_weight:
            quantile = self._column()
            total[quantile] = risk.cvar_weight
            for chance, value in pairs:
                excess = self._column(0, np.inf if risk.share else 0)
                total[excess] = risk.cvar_weight * chance / (risk.share or 1)
                self._row(value | {quantile: -1, excess: -1}, "<=", 0)
        if risk.curved_weight:
            branching.curved = self._column()
            total[branching.curved] = risk.curved_weight
            self._row(mean | {branching.curved: -1}, "<=", 0)
        return total

    def _load(self):
        lp, highs = highspy.HighsLp(), highspy.Highs()
        lp.num_col_, lp.num_row_, lp.col_cost_ = len(self._columns), len(self._rows), self._cost
        lp.col_lower_, lp.col_upper_, integer = zip(*self._columns, strict=True)
        if self._integer:
            lp.integrality_ = [highspy.HighsVarType(int(each)) for each in integer]
        rows = [terms for terms, _, _ in self._rows]
        lp.row_lower_, lp.row_upper_ = ([row[k] for row in self._rows] for k in (1, 2))
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.cumsum([0, *map(len, rows)])
        lp.a_matrix_.index_ = [column for terms in rows for column in terms]
        lp.a_matrix_.value_ = [value for terms in rows for value in terms.values()]
        for name, value in (_OPTIONS | {"presolve": "on" if self._presolve else "off"}).items():
            assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, name
        assert highs.passModel(lp) != highspy.HighsStatus.kError
        return highs

    def _evaluate(self, branching, x, tangents):
        """The nested measure of a solution. It notes the tangents that the solution violates."""
        if branching is None:
            return 0.0
        risk, chances = branching.risk, np.array(branching.chances)
        own = [sum(x[j] * value for j, value in cost.items()) for cost in branching.costs]
        future = [self._evaluate(onward, x, tangents) for onward in branching.onward]
        if branching.curved is not None:
            seen = np.array([sum(x[j] * c for j, c in v.items()) for v in branching.values])
            height, slopes = curved(risk, seen, chances, branching.data)
            if height > x[branching.curved] + 1e-8:
                row = {branching.curved: -1.0}
                for slope, value in zip(slopes, branching.values, strict=True):
                    _add(row, value, slope)
                tangents.append((row, slopes @ seen - height))
        return measure(
            risk, np.add(own, self.problem.discount * np.array(future)), chances, branching.data
        )

    def _without_optimum(self):
        """Tell an infeasible tree from an unbounded one."""
        highs, columns = self._highs, np.arange(len(self._cost))
        highs.changeColsCost(len(columns), columns, np.zeros(len(columns)))
        highs.run()
        status = highs.getModelStatus()
        highs.changeColsCost(len(columns), columns, self._cost)
        value = {_STATUS.kOptimal: -np.inf, _STATUS.kInfeasible: np.inf}.get(status)
        if value == -np.inf and self.problem.penalty > MODERATE_PENALTY:
            return UNKNOWN  # The true penalty may bound what the moderate one does not.
        return UNKNOWN if value is None else Optimum(value, value)

    def at(self, state):
        highs, penalty = self._highs, self.problem.penalty
        for name, column in self._state.items():
            highs.changeColBounds(column, state[name], state[name])
        for _ in range(_TANGENT_ROUNDS):
            highs.run()
            status, info, tangents = highs.getModelStatus(), highs.getInfo(), []
            if status in (_STATUS.kInfeasible, _STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
                return self._without_optimum()
            if status not in (_STATUS.kOptimal, _STATUS.kSolutionLimit):
                return UNKNOWN
            if info.primal_solution_status != highspy.kSolutionStatusFeasible:
                return UNKNOWN
            low = info.mip_dual_bound if self._integer else info.objective_function_value
            x = np.array(highs.getSolution().col_value)
            if penalty > MODERATE_PENALTY:
                paid = np.where(x[self._slacks] > 1e-9, x[self._slacks], 0.0)
                x[self._slacks] = paid * penalty / MODERATE_PENALTY
            high = self._evaluate(self._root, x, tangents)
            if not tangents or high - low < 1e-7 * (1 + abs(high)):
                break
            for row, right in tangents:
                highs.addRow(-np.inf, right, len(row), list(row), list(row.values()))
        if high > low + 1 and penalty > MODERATE_PENALTY and self.problem.risk is None:
            low += (penalty - MODERATE_PENALTY) * self._least_violation()
        return Optimum(float(min(low, high) + self._beyond[0]), float(high + self._beyond[1]))

    def _least_violation(self):
        """No solution's expected penalty is less than this many times the problem's penalty."""
        highs, columns, cost = self._highs, np.arange(len(self._cost)), np.zeros(len(self._cost))
        cost[self._slacks] = self._cost[self._slacks]
        highs.changeColsCost(len(columns), columns, cost)
        highs.run()
        info, solved = highs.getInfo(), highs.getModelStatus() == _STATUS.kOptimal
        least = info.mip_dual_bound if self._integer else info.objective_function_value
        highs.changeColsCost(len(columns), columns, self._cost)
        return max(least - 1e-6, 0.0) / MODERATE_PENALTY if solved else 0.0


def is_bounded(problem):
    """Whether no cost falls without end, not even one that the risk measure ignores. An infeasible
    problem counts as bounded."""
    if np.isfinite(problem.least_future_cost()):
        return True
    return Tree(replace(problem, risk=None)).at(problem.initial).low > -np.inf
