"""A test problem as plain data: a well-scaled cost to minimise, and how a user is to write it.

The whole tree reads the numbers alone. Only the script applies the `Writing`, which never changes
the optimum, so a badly scaled model is held against its well-scaled twin.
"""

from dataclasses import dataclass, field

import numpy as np

Table = np.ndarray
"""By node and outcome. An axis of length one holds for all."""


def table(value):
    return np.array(value, float, ndmin=2)


def entry(values, node, outcome):
    return values[node % values.shape[0], outcome % values.shape[1]]


@dataclass
class Variable:
    """A control, or the end of a state."""

    lower: Table
    upper: Table
    integer: bool = False
    step: float = 0.0
    """Of a state in binary digits, whose grid starts at its least lower bound."""
    penalised: bool = False
    """Its cost is multiplied by the problem's penalty."""
    bounds_as_rows: bool = False


@dataclass
class Row:
    terms: dict[str, Table]
    """By the name of a variable. The start of the state x is "x.start"."""
    sense: str
    right: Table
    scale: float = 1.0
    big_m: tuple[str, float] | None = None
    """A binary variable whose coefficient may be made as large as this."""
    named: bool = False


@dataclass
class Stage:
    transition: np.ndarray
    """By the node before and this stage's node."""
    chances: np.ndarray
    """By the node before, this stage's node and outcome. The first two may have length one."""
    variables: dict[str, Variable] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    costs: dict[str, Table] = field(default_factory=dict)
    constant: Table = field(default_factory=lambda: table(0))

    @property
    def nodes(self):
        return self.transition.shape[1]

    @property
    def outcomes(self):
        return self.chances.shape[2]

    def tables(self):
        """Each table of a stage, as a mapping and its key there."""
        yield vars(self), "constant"
        yield from ((self.costs, name) for name in self.costs)
        yield from ((vars(v), side) for v in self.variables.values() for side in ("lower", "upper"))
        for row in self.rows:
            yield vars(row), "right"
            yield from ((row.terms, name) for name in row.terms)

    def seen_branches(self, transition, belief):
        """With hidden nodes: the belief after each possible outcome, and that outcome's chance."""
        chances = np.broadcast_to(self.chances, (*transition.shape, self.outcomes))
        joint = np.einsum("i,ij,ijk->kj", belief, transition, chances)
        return [(row / row.sum(), k, row.sum()) for k, row in enumerate(joint) if row.any()]

    def branches(self, transition, parent):
        """Each node and outcome that may follow `parent`, with its probability."""
        shape = len(transition), transition.shape[1], self.chances.shape[2]
        joint = transition[parent, :, None] * np.broadcast_to(self.chances, shape)[parent]
        return [(int(j), int(k), joint[j, k]) for j, k in zip(*joint.nonzero(), strict=True)]


@dataclass
class Risk:
    """A mixture. The worst case is the CVaR of the share 0."""

    cvar_weight: float = 0.0
    share: float = 1.0
    curved_weight: float = 0.0
    """Of the entropic measure, or of the `robust` one."""
    aversion: float = 1.0
    own: bool = False
    """Given as a user's object, and not as a text."""
    radius: float = 0.0
    robust: str = ""
    neutral_stages: tuple[int, ...] = ()
    """Those whose nodes and outcomes are weighed by the expectation instead."""

    @property
    def mean_weight(self):
        return 1 - self.cvar_weight - self.curved_weight


@dataclass
class Price:
    """An objective state, which `u0` costs: its shift plus its memory times the last price."""

    initial: float
    memories: list[Table]
    shifts: list[Table]

    def after(self, last, t, at):
        return entry(self.shifts[t], *at) + entry(self.memories[t], *at) * last


@dataclass
class Writing:
    """What changes the model's text and numbers, but not its meaning."""

    sense: str = "min"
    money: float = 1.0
    units: dict[str, float] = field(default_factory=dict)
    """The user's number for one unit of a variable."""
    infinity: float = np.inf
    """What stands for an infinite bound."""
    future_bound: bool = False
    vectors: bool = False
    """Sums are written as products of arrays."""
    independent: str = ""
    """The last stage's random data are one independent quantity, beside one whose mean is zero.
    If "sampled", a sample of as many points has each outcome once."""


@dataclass
class Problem:
    stages: list[Stage]
    initial: dict[str, float]
    discount: float = 1.0
    repeat_from: int | None = None
    """Counted from 0."""
    way_back: np.ndarray | None = None
    penalty: float = 1.0
    complete_recourse: bool = True
    risk: Risk | None = None
    price: Price | None = None
    beliefs: int | None = None
    writing: Writing = field(default_factory=Writing)
    settings: dict = field(default_factory=dict)
    limits: dict = field(default_factory=dict)
    """Lowered values of `solvers.limits`, so that small problems go where large ones would."""
    grouped: bool = False
    """Whether its few outcomes are grouped, and share planes, as very many would."""
    route: str = "train"
    """How the policy is come by: a key of `routes.ROUTES`."""
    seed: int = 0

    @property
    def damped(self):
        """Whether it gets first cuts and damped trial states, as a long and wide one would."""
        return self.seed % 3 != 1

    @property
    def cyclic(self):
        return self.repeat_from is not None

    @property
    def slow_cycle(self):
        return self.cyclic and self.discount > 0.8

    @property
    def average(self):
        return self.cyclic and self.discount == 1

    @property
    def rounds_beliefs(self):
        return bool(self.beliefs) and self.beliefs < 100

    @property
    def money(self):
        """What the user's objective shows for one unit of cost."""
        return self.writing.money * (1 if self.writing.sense == "min" else -1)

    def risk_of(self, t):
        return None if self.risk is None or t in self.risk.neutral_stages else self.risk

    def unit(self, name):
        return self.writing.units.get(name.removesuffix(".start"), 1.0)

    def after(self, t):
        """The stage that follows stage t and the transitions into it, or None. The start is -1."""
        if t + 1 < len(self.stages):
            return t + 1, self.stages[t + 1].transition
        return (self.repeat_from, self.way_back) if self.cyclic else None

    def has_integers(self, first=0):
        return any(v.integer or v.step for s in self.stages[first:] for v in s.variables.values())

    def has_binary_states(self):
        ends = [stage.variables[name] for stage in self.stages for name in self.initial]
        return all(
            v.step or (v.integer and v.lower.min() >= 0 and v.upper.max() <= 1) for v in ends
        ) and not any(v.bounds_as_rows for v in ends)

    def path_chances(self, stages):
        """The probability of each path through so many stages."""
        paths = [(0, 1.0)]
        for stage in self.stages[:stages]:
            paths = [
                (node, chance * share)
                for parent, chance in paths
                for node, _, share in stage.branches(stage.transition, parent)
            ]
        return [chance for _, chance in paths]

    def reach(self, t, name):
        """The least and the most that a variable can be in stage t, from its bounds alone."""
        if not name.endswith(".start"):
            variable = self.stages[t].variables[name]
            return variable.lower.min(), variable.upper.max()
        state = name.removesuffix(".start")
        ends = [self.reach(t - 1, state) if t else (self.initial[state],) * 2]
        if t == self.repeat_from:
            ends.append(self.reach(len(self.stages) - 1, state))
        return np.min(ends), np.max(ends)

    def least_stage_cost(self):
        """No stage costs less, at any state. It is at most 0."""
        least = 0.0
        for t, stage in enumerate(self.stages):
            total = stage.constant.min()
            for name, cost in stage.costs.items():
                total += min(c * x if c else 0 for c in cost.flat for x in self.reach(t, name))
            least = min(least, total)
        return float(least)

    def least_future_cost(self):
        visits = len(self.stages)
        if self.cyclic:
            visits = 1 / max(1 - self.discount, 1e-9)
        return self.least_stage_cost() * visits
