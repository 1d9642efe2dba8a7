"""Objective states as a user declares them, written out as the products of `priced`."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sddp.errors import InputError
from sddp.model.expression import Expression, concatenate, variables
from sddp.model.priced import Product, weights_and_slopes, with_products
from sddp.model.problem import Interpolation, Problem, StateLayout, state_vector
from sddp.model.stage import Stage
from solvers.jit import Floats

WEIGHTS = "_weights of the objective states"
KEY = "objective_states"


def _reach(stages: list[Stage], t: int, terms: Expression, name: str) -> Floats:
    """The least and the most of each element, from the declared bounds of its variables."""
    draft = stages[t].draft
    ends = np.zeros((2, draft.width))
    for columns in draft.columns:
        ends[:, columns.index] = columns.lower.min(axis=(-2, -1)), columns.upper.max(axis=(-2, -1))
    for key, state in draft.states.items():
        if not state.layout.bits:
            before = stages[t - 1].draft.states[key]
            ends[:, state.start.index] = before.lower, before.upper
    with np.errstate(invalid="ignore"):
        corners = terms.factors * ends[:, terms.columns][..., None, None]
    corners[np.isnan(corners)] = 0.0
    least, most = (terms.constant + pick(corners, axis=0).sum(-3) for pick in (np.min, np.max))
    if not np.isfinite(most - least).all():
        raise draft.error(name, "every variable in its amount needs a lower and an upper bound")
    return np.array([least.min(axis=(-2, -1)), most.max(axis=(-2, -1))])


def _slopes(stages: list[Stage], name: str, discount: float) -> Floats:
    """By stage, least or most, and price: the slope of the future in the stage's prices."""
    slopes = np.zeros((len(stages), 2, len(stages[0].draft.prices[name].amount)))
    for t in range(len(stages) - 1, 0, -1):
        price = stages[t].draft.prices[name]
        total = _reach(stages, t, price.amount, name) + discount * slopes[t]
        corners = price.memory.constant * total[:, :, None, None, None]
        slopes[t - 1, 0] = corners.min(axis=0).sum(axis=0).min(axis=(-2, -1))
        slopes[t - 1, 1] = corners.max(axis=0).sum(axis=0).max(axis=(-2, -1))
    return slopes


def _copy(stage: Stage) -> Stage:
    twin = Stage(stage.number, stage.nodes)
    vars(twin.draft).update({key: copy(value) for key, value in vars(stage.draft).items()})
    return twin


def _for(stage: Stage, terms: Expression) -> Expression:
    return Expression(terms.columns, terms.factors, terms.constant, stage)


class ObjectiveStates:
    """`stages` are copies of a model's, with the weights and the products added."""

    def __init__(self, stages: list[Stage], discount: float) -> None:
        self._names = list(stages[0].draft.prices)
        for stage in stages:
            for name in sorted(stage.draft.prices.keys() ^ set(self._names)):
                raise InputError(f"'{name}' must be an objective state in every stage, or in none")
        self._slopes = np.concatenate([_slopes(stages, n, discount) for n in self._names], axis=2)
        self.stages = [_copy(stage) for stage in stages]
        self._transfers: list[tuple[Expression, Expression]] = []
        self._products = [self._write(t, stage, discount) for t, stage in enumerate(self.stages)]

    def _write(self, t: int, stage: Stage, discount: float) -> list[Product]:
        """Only the part of a price that it remembers needs a product."""
        weight = stage.state(WEIGHTS, self._slopes.shape[2], upper=1, initial=0)
        least, most = self._slopes[t]
        slope = least + (most - least) * weight.end
        least, most = self._slopes[t - 1]
        earlier = (least + (most - least) * weight.start) * (t > 0)
        products, first = [], 0
        for name in self._names:
            price = stage.draft.prices[name]
            own = slice(first, first + len(price.amount))
            first = own.stop
            amount = _for(stage, price.amount) + discount * slope[own]
            stage.objective(_for(stage, price.shift) * amount)
            for k, factor in enumerate(amount @ _for(stage, price.memory) - earlier[own]):
                unit = np.eye(len(slope))[own.start + k]
                products.append(Product(f"{name} {k}", np.zeros(1), unit))
                stage.objective(products[-1].declare(stage, factor))
        self._transfers.append((earlier, slope))
        return products

    def applied_to(self, problem: Problem) -> Problem:
        stages = []
        for t, arrays in enumerate(with_products(problem, self._names, self._products).stages):
            states = [self.stages[t].draft.states[name] for name in self._names]
            start, end = (
                concatenate([variables(getattr(s, side).index.ravel(), None) for s in states])
                for side in ("start", "end")
            )
            earlier, slope = self._transfers[t]
            about = Interpolation(tuple(self._names), self._slopes[t], (start, earlier, end, slope))
            stages.append(replace(arrays, interpolation=about))
        return replace(problem, stages=tuple(stages))


def record(problem: Problem) -> dict[str, Any]:
    """What a policy must keep for `future`."""
    found = [stage.interpolation for stage in problem.stages if stage.interpolation]
    slopes = [each.slopes.tolist() for each in found]
    return {KEY: {"names": list(found[0].names), "slopes": slopes}} if found else {}


def declared(layouts: Sequence[StateLayout]) -> list[StateLayout]:
    return [layout for layout in layouts if layout.name != WEIGHTS]


def future(
    about: dict[str, Any],
    t: int,
    layouts: Sequence[StateLayout],
    cuts: Floats,
    state: Mapping[str, ArrayLike],
    sign: float,
) -> tuple[Floats, Floats]:
    """As `CutPool.evaluate` at one state, with the cuts interpolated between their prices."""
    layouts, (least, most) = declared(layouts), sign * np.array(about["slopes"][t])
    point = state_vector(layouts, state)
    if not len(cuts):
        return np.full(1, 0.0 if t + 1 == len(about["slopes"]) else -np.inf), 0 * point[None]
    is_price = np.concatenate([[layout.name in about["names"]] * layout.size for layout in layouts])
    prices, blank = point[is_price], np.append(point, 0 * least)
    weights, slopes = weights_and_slopes(cuts, blank[None], prices * (most - least))
    slopes[0, is_price] = least + (most - least) * weights[0]
    height = (cuts @ np.concatenate([point, weights[0], [1.0]])).max()
    return np.array([height + prices @ slopes[0, is_price]]), slopes
