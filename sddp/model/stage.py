"""One stage as a user writes it: variables, random data, constraints and an objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sddp.errors import InputError
from sddp.model import quantities
from sddp.model.draft import Columns, DeclaredState, Draft, Price
from sddp.model.expression import (
    Constraint,
    Expression,
    Operand,
    as_expression,
    data,
    numbers,
    variables,
)
from sddp.model.problem import StateLayout
from sddp.model.sampling import Sampling
from solvers.jit import Floats

Shape = int | tuple[int, ...]
_MAX_BITS = 30
_ONE_CALL = "a stage that is sampled takes all its random data from one call of independent"
_NEVER = {"<=": math.inf, ">=": -math.inf, "==": math.nan}


@dataclass(frozen=True, eq=False)
class State:
    """An array of state variables, as `Stage.state` gives it."""

    start: Expression
    """What the stage is given: the `end` of the stage before, or the initial value."""
    end: Expression
    """What the stage decides to pass on."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError("a state is not an expression: use its .start or its .end")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = __truediv__ = _refuse
    __matmul__ = __rmatmul__ = __le__ = __ge__ = __getitem__ = __array__ = _refuse


def check_distribution(probabilities: Floats, place: str) -> None:
    """Each row along the last axis must be a probability distribution."""
    if not (probabilities >= 0).all():
        raise InputError(f"{place}: a probability is negative or not a number")
    totals = probabilities.sum(axis=-1).ravel()
    if (wrong := np.flatnonzero(np.abs(totals - 1) > 1e-6)).size:
        row = f" in row {wrong[0] + 1}" if len(totals) > 1 else ""
        raise InputError(f"{place}: the probabilities{row} sum to {totals[wrong[0]]:g}, not 1")


class Stage:
    """One stage of a `Model`, which gives it by iteration or by index.

    It learns its node and outcome, and then decides. Each name is used once in a stage. A
    simulation records every name that does not start with `_`.
    """

    def __init__(self, number: int, nodes: int, sampling: Sampling | None = None) -> None:
        self.number = number
        """Counted from 1."""
        self.nodes = nodes
        """How many Markov nodes it has."""
        self.draft = Draft(number)
        self._names: set[str] = set()
        self._sampling = sampling or Sampling.of(number)

    def __repr__(self) -> str:
        return f"Stage(number={self.number}, nodes={self.nodes})"

    def _claim(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise self.draft.error(None, f"a name must be text, not {name!r}")
        if name in self._names:
            raise self.draft.error(name, "the name is already in use")
        self._names.add(name)

    def _own(self, name: str | None, value: Operand, infinite: bool = False) -> Expression:
        expression = as_expression(value)
        if expression.owner not in (None, self):
            raise self.draft.error(name, "it uses another stage; pass a value on through a state")
        bad = np.isnan(expression.constant) if infinite else ~np.isfinite(expression.constant)
        if bad.any() or not np.isfinite(expression.factors).all():
            raise self.draft.error(name, "a number in it is NaN or infinite")
        return expression

    def _bound(self, name: str, value: Operand, shape: tuple[int, ...]) -> Floats:
        bound = self._own(name, value, infinite=True)
        if bound.columns.shape[-1]:
            raise self.draft.error(name, "a bound holds a variable; write it as a constraint")
        try:
            return np.broadcast_to(bound.constant, shape + bound.constant.shape[-2:])
        except ValueError:
            raise self.draft.error(
                name, f"a bound of shape {bound.shape} does not fit {shape}"
            ) from None

    def _fixed(self, name: str, what: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
        table = self._bound(name, value, shape)
        if (table != table[..., :1, :1]).any():
            raise self.draft.error(name, f"its {what} cannot depend on the node or the outcome")
        return table[..., 0, 0]

    def _bounds(
        self, name: str, shape: tuple[int, ...], lower: Operand, upper: Operand, integer: bool
    ) -> tuple[Floats, Floats]:
        low, high = self._bound(name, lower, shape), self._bound(name, upper, shape)
        if np.ndim(integer):
            raise self.draft.error(name, "integer is True or False for the whole array")
        if integer:
            low, high = np.ceil(low - 1e-9), np.floor(high + 1e-9)
        if ((low > high) | (low == math.inf) | (high == -math.inf)).any():
            raise self.draft.error(
                name, "no value lies between the lower bound and the upper bound"
            )
        return low, high

    def _declare(
        self, name: str, shape: tuple[int, ...], lower: Operand, upper: Operand, integer: bool
    ) -> Columns:
        index = np.arange(self.draft.width, self.draft.width + math.prod(shape), dtype=np.int32)
        bounds = self._bounds(name, shape, lower, upper, integer)
        self.draft.columns.append(Columns(name, index.reshape(shape), *bounds, integer))
        self.draft.width += index.size
        return self.draft.columns[-1]

    def _shape(self, name: str, shape: Shape | None, *hints: Operand | None) -> tuple[int, ...]:
        if shape is None:
            shapes = [as_expression(hint).shape for hint in hints if hint is not None]
            return max(shapes, key=lambda shape: (len(shape), math.prod(shape)))
        sizes = np.atleast_1d(shape).tolist()
        if not all(isinstance(size, Integral) and int(size) >= 0 for size in sizes):
            raise self.draft.error(
                name, f"a shape is a count or a tuple of counts, not {shape!r:.40}"
            )
        return tuple(sizes)

    def control(
        self,
        name: str,
        shape: Shape | None = None,
        *,
        lower: Operand = 0.0,
        upper: Operand = math.inf,
        integer: bool = False,
    ) -> Expression:
        """An array of decisions, which are 0 or more unless `lower` says otherwise.

        Without a shape it takes that of its bounds. These may be random or Markov data. A binary
        decision has `integer=True` and `upper=1`.
        """
        self._claim(name)
        columns = self._declare(name, self._shape(name, shape, lower, upper), lower, upper, integer)
        self.draft.records[name] = variables(columns.index, self)
        return self.draft.records[name]

    def state(
        self,
        name: str,
        shape: Shape | None = None,
        *,
        lower: Operand = 0.0,
        upper: Operand = math.inf,
        initial: ArrayLike | None = None,
        integer: bool = False,
        precision: ArrayLike | None = None,
    ) -> State:
        """An array of states. Every stage declares the same ones, and the first gives `initial`.

        The other arguments are those of `control`, and hold for `end`. With a `precision` the state
        is expanded into binary digits, and takes only the values lower + k * precision. The initial
        value is then rounded to the nearest of those.
        """
        self._claim(name)
        shape = self._shape(name, shape, lower, upper, initial)
        low, high = self._bounds(name, shape, lower, upper, integer)
        least, most = low.min(axis=(-2, -1)), high.max(axis=(-2, -1))
        first = None if initial is None else self._fixed(name, "initial value", initial, shape)
        if precision is None:
            layout = StateLayout(name, shape)
            start = self._declare(f"{name}.start", shape, -math.inf, math.inf, False)
            end = self._declare(name, shape, lower, upper, integer)
            state = State(variables(start.index, self), variables(end.index, self))
        else:
            step = self._fixed(name, "precision", precision, shape)
            layout = self._grid(name, least, most, step, integer)
            start = self._declare(f"{name}.start.bits", (layout.size,), 0, 1, False)
            end = self._declare(f"{name}.bits", (layout.size,), 0, 1, True)
            state = State(*(least + self._decode(layout, bits) for bits in (start, end)))
            self.add(state.end <= upper, f"_{name}.upper")
            if low.shape[-2:] != (1, 1):
                self.add(state.end >= lower, f"_{name}.lower")
        self.draft.states[name] = DeclaredState(layout, start, end, first, least, most)
        self.draft.records[name] = state.end
        return state

    def objective_state(
        self,
        name: str,
        amount: Operand,
        *,
        shift: Operand,
        memory: Operand = 1.0,
        initial: ArrayLike | None = None,
    ) -> None:
        """Add `amount` times a price to the objective, where the price is `shift` plus `memory`
        times that of the stage before. Both may be random or Markov data.

        With a vector of amounts there is a price for each, and `memory` may be a matrix. Every
        stage declares the same objective states, and the first gives the `initial` price before
        it. The variables in `amount` need bounds.
        """
        terms, data = self._own(name, amount), (self._own(name, shift), self._own(name, memory))
        price = Price.of(self.draft, name, terms, *data)
        state = self.state(name, terms.shape, lower=-math.inf, initial=initial)
        start, end = (side if terms.shape else side[None] for side in (state.start, state.end))
        self.add(end == price.shift + price.memory @ start, f"_process of {name}")
        self.draft.prices[name] = price

    def _grid(
        self, name: str, least: Floats, most: Floats, step: Floats, whole: bool
    ) -> StateLayout:
        if not (np.isfinite(most - least).all() and (step > 0).all()):
            raise self.draft.error(
                name, "binary expansion needs finite bounds and a positive precision"
            )
        if whole and (step != step.round()).any():
            raise self.draft.error(name, "the precision of an integer state must be an integer")
        bits = [int(levels).bit_length() for levels in np.ravel((most - least) / step + 1e-9)]
        if max(bits, default=0) > _MAX_BITS:
            raise self.draft.error(name, f"this precision needs over {_MAX_BITS} binary digits")
        origin, steps = tuple(least.ravel().tolist()), tuple(step.ravel().tolist())
        return StateLayout(name, least.shape, origin, steps, tuple(bits))

    def _decode(self, layout: StateLayout, bits: Columns) -> Expression:
        weights = layout.weights().reshape(*layout.shape, layout.size)
        return (variables(bits.index, self) * weights).sum(-1)

    def random(
        self, values: ArrayLike, probabilities: ArrayLike | None = None, *, by_node: bool = False
    ) -> Expression:
        """Data that is values[k] in outcome k, or values[node][k] if `by_node`.

        All the random data of a stage share one outcome k, which is known before the stage
        decides. Outcomes are equally likely unless one call gives `probabilities`, as one list,
        as a list for each node, or as probabilities[i][j] for a move from node i to node j.
        """
        if self.draft.sampled:
            raise self.draft.error(None, _ONE_CALL)
        table = numbers(values) if by_node else numbers(values)[None]
        if table.ndim < 2 or not table.shape[1] or (by_node and len(table) != self.nodes):
            lists = f"a list for each of the {self.nodes} nodes" if by_node else "a list"
            raise self.draft.error(None, f"random data must be {lists} of one or more outcomes")
        count = table.shape[1]
        if self.draft.probability is None:
            self.draft.probability = np.full((self.nodes, count), 1 / count)
        if count != self.draft.probability.shape[1]:
            earlier = self.draft.probability.shape[1]
            raise self.draft.error(
                None, f"random data has {count} outcomes, but earlier data {earlier}"
            )
        if probabilities is not None:
            self._set_probability(numbers(probabilities), self.draft.probability)
        return self._data(np.moveaxis(table, (0, 1), (-2, -1)))

    def _data(self, values: Floats) -> Expression:
        self.draft.given_data.append(values)
        return data(values, self)

    def independent(
        self, *values: Any, probabilities: Sequence[ArrayLike | None] | None = None
    ) -> tuple[Expression, ...]:
        """Random data that are independent of each other: one for each of `values`, which are
        lists or distributions of scipy.stats.

        `probabilities` has an entry for each: a list, or None where its values are equally likely.
        The stage's outcomes are all their combinations, with the last varying fastest. They are a
        sample instead if there is a distribution, or more combinations than the model's `sample`.
        """
        given = [None] * len(values) if probabilities is None else list(probabilities)
        if not values or len(given) != len(values):
            cause = "independent takes lists of one or more values, and probabilities for each list"
            raise self.draft.error(None, cause)
        parts = [self._quantity(k, v, given[k - 1]) for k, v in enumerate(values, 1)]
        total, sampling = quantities.combinations(parts), self._sampling
        lists = [each for each in parts if isinstance(each, quantities.Listed)]
        if len(lists) < len(parts) or (sampling.asked and total > sampling.size):
            return self._sample(parts)
        if total > quantities.MAX_OUTCOMES:
            cause = f"its independent data have {total:.3g} combinations"
            cure = f"Sample them instead, as with Model(..., sample={sampling.size})"
            raise self.draft.error(None, f"{cause}, over {quantities.MAX_OUTCOMES:,}. {cure}")
        tables, joint = quantities.enumerated(lists)
        return tuple(self.random(table, joint) for table in tables)

    def _quantity(self, k: int, value: Any, given: ArrayLike | None) -> quantities.Quantity:
        place = f"stage {self.number}, independent list {k}"
        if found := quantities.distribution(value, place):
            if given is not None:
                raise InputError(f"{place}: a distribution takes None for its probabilities")
            return found
        table = numbers(value)
        if not (table.ndim and len(table)):
            raise InputError(f"{place}: independent takes lists of one or more values")
        chances = np.full(len(table), 1 / len(table)) if given is None else numbers(given)
        if chances.shape != table.shape[:1]:
            raise InputError(f"{place} has {len(table)} values, and needs as many probabilities")
        check_distribution(chances, place)
        return quantities.Listed(table, chances / chances.sum())

    def _sample(self, parts: list[quantities.Quantity]) -> tuple[Expression, ...]:
        if self.draft.probability is not None:
            raise self.draft.error(None, _ONE_CALL)
        if (draws := self._sampling.draws) > quantities.MAX_OUTCOMES:
            cause = f"its samples have {draws:,} outcomes in all, over {quantities.MAX_OUTCOMES:,}"
            raise self.draft.error(None, f"{cause}. Lower sample or replications")
        uniforms = self._sampling.uniforms(self.number, sum(q.dimensions for q in parts))
        drawn = tuple(map(self.random, quantities.sampled(parts, uniforms)))
        self.draft.sampled = True
        return drawn

    def _set_probability(self, given: Floats, current: Floats) -> None:
        by_parent = None
        if given.ndim == 3 and given.shape[1:] == current.shape:
            check_distribution(given, f"stage {self.number}")
            by_parent = given / given.sum(axis=-1, keepdims=True)
            given = by_parent.mean(axis=0)
        if given.shape not in (current.shape, current.shape[1:]):
            raise self.draft.error(None, f"{current.shape[1]} outcomes need as many probabilities")
        check_distribution(given, f"stage {self.number}")
        given = np.broadcast_to(given / given.sum(axis=-1, keepdims=True), current.shape)
        new = given[None] if by_parent is None else by_parent
        old = current[None] if self.draft.by_parent is None else self.draft.by_parent
        fits = len(new) == len(old) or 1 in (len(new), len(old))
        if self.draft.probability_given and not (fits and np.allclose(new, old)):
            raise self.draft.error(
                None, "random data share one outcome, but their probabilities differ"
            )
        self.draft.probability, self.draft.probability_given, self.draft.by_parent = (
            given,
            True,
            by_parent,
        )

    def markov(self, values: ArrayLike) -> Expression:
        """Data that is values[j] at node j of this stage."""
        table = numbers(values)
        if table.shape[:1] != (self.nodes,):
            raise self.draft.error(
                None, f"Markov data needs a value for each of the {self.nodes} nodes"
            )
        return self._data(np.moveaxis(table, 0, -1)[..., None])

    def add(self, constraint: Constraint, name: str | None = None) -> None:
        """Add an array of constraints, such as `x + y <= 1`. A simulation records a named one's
        shadow prices. An infinite side leaves its element of an inequality free."""
        if not isinstance(constraint, Constraint):
            raise self.draft.error(name, f"{constraint!r:.40} is not a comparison of expressions")
        if name is not None:
            self._claim(name)
        self._own(name, constraint.difference, infinite=constraint.sense != "==")
        if (constraint.difference.constant == _NEVER[constraint.sense]).any():
            raise self.draft.error(name, "an infinite side makes the constraint impossible to meet")
        self.draft.constraints.append((name, constraint))

    def objective(self, terms: Operand) -> None:
        """Add the sum of `terms` to the stage's cost or profit. Each call adds to those before."""
        self.draft.objective.append(self._own("objective", terms).sum())

    def record(self, name: str, expression: Operand) -> None:
        """Have a simulation record the value of an expression, as it does that of each variable."""
        self._claim(name)
        self.draft.records[name] = self._own(name, expression)
