"""How z, the normalised joint prices, enters a stage: as data, as objective states or as digits."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sddp.mediumterm.markets import Exposure, Prices, exposures
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Forecast, JointWeek, by_node_or_outcome
from sddp.model.expression import Expression, Operand, as_expression, stack, variables
from sddp.model.priced import Product
from sddp.model.stage import Stage, State
from solvers.jit import Floats

PRICES, WEIGHTS = "_prices", "_price_weights"
_Times = Callable[[str, int, Exposure, Expression], Expression]
_REACH = 3.5
"""Of the binary form's grid, in deviations."""


def varying_prices(forecast: Forecast) -> np.ndarray:
    """The prices that have a state. In a lattice none has."""
    moved = [np.ptp(week.joint.shift, axis=1)[0] > 0 for week in forecast.weeks if week.joint]
    return np.flatnonzero(np.any(moved, axis=0))


class PriceStates:
    """Declares z in each stage. On given paths it is data, and the states only follow it."""

    def __init__(self, settings: CaseSettings, forecast: Forecast, trained: Forecast) -> None:
        assert settings.joint_prices
        assert trained.last_prices is not None
        self._table, self._discount = settings.joint_prices, settings.horizon.discount
        self._weeks = [week.joint for week in forecast.weeks if week.joint]
        self._given, self._exposures = forecast is not trained, exposures(settings, trained)
        usual = [week.joint for week in trained.weeks if week.joint]
        self.varying = varying_prices(trained)
        self._first, self._memory = trained.last_prices[self.varying], usual[-1].memory
        self.now, self.later = np.zeros((2, len(usual), 2, 2))
        """By week, least or most, and price: bounds on the slope in the week's z of the profit
        from that week on, and of the profit after it."""
        for t in range(len(usual) - 1, -1, -1):
            if t + 1 < len(usual):
                ends = self.now[t + 1][:, :, None] * self._memory
                self.later[t] = ends.min(axis=0).sum(axis=0), ends.max(axis=0).sum(axis=0)
            self.now[t] = self._discount * self.later[t]
            for exposure in self._exposures[t].values():
                self.now[t, :, exposure.price] += exposure.least, exposure.most
        self.products: list[list[Product]] = []
        """By stage, for `with_products`."""

    def declare(self, stage: Stage, t: int) -> Prices:
        week = self._weeks[t]
        shift = by_node_or_outcome(stage, week.shift)
        if not len(self.varying):
            return Prices(shift)
        form = self._digits if self._table.form == "binary" else self._objective_states
        state, times, money = form(stage, t, week, shift[self.varying])
        if self._given:
            return Prices(shift, **money)
        place = {int(price): k for k, price in enumerate(self.varying)}
        z = stack([state.end[place[price]] if price in place else 0.0 for price in range(2)])
        own = {n: (place[e.price], e) for n, e in self._exposures[t].items() if e.price in place}
        return Prices(z, {n: partial(times, n, *rest) for n, rest in own.items()}, **money)

    def _among(self, week: JointWeek) -> Floats:
        return week.memory[np.ix_(self.varying, self.varying)]

    def _objective_states(
        self, stage: Stage, t: int, week: JointWeek, shift: Expression
    ) -> tuple[State, _Times, dict[str, Any]]:
        """The weights run from 0 to 1, between the bounds on the slope of the future."""
        size, memory, products = len(self.varying), self._among(week), list[Product]()
        state = stage.state(PRICES, size, lower=-np.inf, initial=self._first)
        weight = stage.state(WEIGHTS, size, upper=1, initial=0)
        stage.add(state.end == shift + memory @ state.start, "_price process")

        def times(name: str, k: int, _: Exposure | None, amount: Expression) -> Expression:
            products.append(Product(name, week.shift[0, :, self.varying[k]], memory[k]))
            return products[-1].declare(stage, amount)

        def slope(when: int, share: Expression) -> Expression:
            least, most = self.later[when][:, self.varying]
            return least + (most - least) * share

        earned = self._discount * slope(t, weight.end)
        paid = slope(t - 1, weight.start) if t else as_expression(np.zeros(size))
        if self._given:
            earlier = by_node_or_outcome(stage, self._weeks[t - 1].shift)[self.varying]
            return state, times, {"transfer": (shift * earned - earlier * paid).sum()}
        transfer = as_expression(0.0)
        for k in range(size):
            products.append(Product(f"old weight {k}", 0 * week.shift[0, :, 0], np.eye(size)[k]))
            transfer -= products[-1].declare(stage, paid[k])
            transfer += times(f"new weight {k}", k, None, earned[k])
        self.products.append(products)
        return state, times, {"transfer": transfer}

    def _digits(
        self, stage: Stage, t: int, week: JointWeek, shift: Expression
    ) -> tuple[State, _Times, dict[str, Any]]:
        """z is rounded to the nearest point of a grid, and pays dearly for leaving its range."""
        size, bits = len(self.varying), self._table.bits
        step = 2 * _REACH / 2**bits
        ends = {"lower": -_REACH, "upper": _REACH - step}
        first = np.clip(self._first, *ends.values())
        state = stage.state(PRICES, size, initial=first, precision=step, **ends)
        digits = variables(stage.draft.states[PRICES].end.index.reshape(size, bits), stage)
        penalty: Operand = 0.0
        if self._given:
            points = np.round(np.clip(week.shift[..., self.varying], *ends.values()) / step) * step
            stage.add(state.end == by_node_or_outcome(stage, points), "_price process")
        else:
            rounding = stage.control("_price rounding", size, lower=-step / 2, upper=step / 2)
            beyond = stage.control("_price beyond the grid", (2, size))
            process = shift + self._among(week) @ state.start
            stage.add(state.end == process + rounding + beyond[0] - beyond[1], "_price process")
            far = 2 * _REACH + np.abs(week.shift).max()
            stage.add(beyond[0][:, None] <= far * (1 - digits), "_price below the grid")
            stage.add(beyond[1][:, None] <= far * digits, "_price above the grid")
            # Without it the relaxation would lift the price every week.
            penalty = beyond.sum(0) @ (1.0 + 2 * np.abs(self.now[t]).max(axis=0)[self.varying])

        def times(name: str, k: int, exposure: Exposure, amount: Expression) -> Expression:
            # Only the upper sides of McCormick's envelope can bind, as each product adds profit.
            least, most, on = exposure.least, exposure.most, digits[k]
            total = stage.control(f"_amount of {name}", (), lower=least, upper=most)
            parts = stage.control(f"_digits of {name}", bits, lower=least, upper=most)
            stage.add(total == amount, f"_sum of {name}")
            stage.add(parts <= most * on, f"_digits of {name} that are off")
            stage.add(parts <= total - least * (1 - on), f"_digits of {name} that are on")
            return parts @ (step * 2.0 ** np.arange(bits)) - _REACH * total

        return state, times, {"penalty": penalty}
