"""The reference for a cycle with one state and a discount too near one to be unrolled.

It is value iteration on a grid of states. That is exact for an integer state. A continuous one is
held to the grid, which can only cost more, so the interval then has no low end.
"""

from functools import cache

import numpy as np

from tests.differential.measures import measure
from tests.differential.problem import Problem, Row, Stage, Variable, entry, table
from tests.differential.tree import UNKNOWN, Optimum, Tree

_LAPS = 300


def _one_outcome(stage, name, at):
    """A tree of that stage alone, which must end in the state that "target" is given as."""

    def fixed(tables):
        return {key: table(entry(values, *at)) for key, values in tables.items()}

    variables = {"target": Variable(table(0), table(0))}
    for key, v in stage.variables.items():
        lower = v.lower if v.step else table(entry(v.lower, *at))
        variables[key] = Variable(lower, table(entry(v.upper, *at)), v.integer, v.step)
    rows = [Row(fixed(row.terms), row.sense, table(entry(row.right, *at))) for row in stage.rows]
    rows.append(Row({name: table(1), "target.start": table(-1)}, "==", table(0)))
    sure, constant = np.ones((1, 1)), table(entry(stage.constant, *at))
    alone = Stage(sure, sure[None], variables, rows, fixed(stage.costs), constant)
    return Tree(Problem([alone], {name: 0.0, "target": 0.0}))


class Grid:
    def __init__(self, problem):
        self.problem, (self._name,) = problem, problem.initial
        ends = [stage.variables[self._name] for stage in problem.stages]
        self._exact = all(v.integer or v.step for v in ends)
        self._points = [self._grid(v) for v in ends]
        self._tree = cache(lambda t, at: _one_outcome(problem.stages[t], self._name, at))
        self._costs = cache(self._costs_to_each_point)
        self._low, self._high = self._close()

    @staticmethod
    def _grid(variable):
        low, high = variable.lower.min(), variable.upper.max()
        if variable.step:
            return np.arange(low, high + 1e-9, variable.step)
        if variable.integer:
            return np.arange(np.ceil(low - 1e-9), high + 1e-9)
        whole = np.arange(np.ceil(low), high)
        return np.unique(np.concatenate([whole, variable.lower.flat, variable.upper.flat]))

    def _costs_to_each_point(self, t, at, start):
        tree = self._tree(t, at)
        return np.array([tree.at({self._name: start, "target": x}).high for x in self._points[t]])

    def _value(self, t, node, start, onward):
        """After stage t. `onward` is the future of the next stage, by its node and grid point."""
        problem = self.problem
        t, transition = problem.after(t)
        branches = problem.stages[t].branches(transition, node)
        future = problem.discount * onward
        costs = np.array(
            [(self._costs(t, (j, k), start) + future[j]).min() for j, k, _ in branches]
        )
        if np.isinf(costs).any():
            return np.inf
        return measure(problem.risk_of(t), costs, np.array([chance for _, _, chance in branches]))

    def _back(self, values, stages):
        for t in stages:
            nodes = range(self.problem.stages[t].transition.shape[1])
            values = np.array(
                [[self._value(t, i, x, values) for x in self._points[t]] for i in nodes]
            )
        return values

    def _close(self):
        """Bounds on the future of the last stage. If a lap changes each value by between a and b,
        then all further laps change it by between a and b times their discounted number, and
        without a discount the mean of a lap is between a and b."""
        problem, last = self.problem, len(self.problem.stages) - 1
        lap = [*range(last - 1, problem.repeat_from - 1, -1), last]
        factor = problem.discount ** len(lap)
        values = np.zeros((problem.stages[last].transition.shape[1], len(self._points[last])))
        for _ in range(_LAPS):
            new = self._back(values, lap)
            finite = np.isfinite(new)
            if (finite == np.isfinite(values)).all():
                change = (new[finite] - values[finite]) if finite.any() else np.zeros(1)
                self._change = change.min(), change.max()
                later = 0.0 if problem.average else factor / (1 - factor)
                low, high = (new + c * later for c in self._change)
                if np.ptp(change) < 1e-7 * (1 - factor or 1):
                    break
            # Half a step, as a policy that goes round in a fixed period would never settle.
            values = (values + new) / 2
        return low, high

    def after(self, t, node, state):
        last = len(self.problem.stages) - 1
        stages = range(last - 1, self.problem.after(t)[0] - 1, -1)
        low, high = (
            float(self._value(t, node, state[self._name], self._back(values, stages)))
            for values in (self._low, self._high)
        )
        if self.problem.average and high < np.inf:
            low, high = self._change
        return Optimum(low if self._exact else UNKNOWN.low, high)


def reference(problem, presolve):
    """A function from a stage, a node and a state to the optimum of all that follows."""
    if problem.slow_cycle:
        return Grid(problem).after
    tree = cache(lambda t, node: Tree(problem, t, node, presolve))
    return lambda t, node, state: tree(t, node).at(state)
