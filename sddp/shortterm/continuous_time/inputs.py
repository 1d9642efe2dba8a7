"""The load, the wind forecast and the wind scenarios of a case, as curves."""

from dataclasses import dataclass, replace

import numpy as np

from sddp.shortterm.continuous_time.bernstein import Basis, Curve
from sddp.shortterm.continuous_time.fitting import fit
from sddp.shortterm.continuous_time.history import by_quarter, forecast_errors
from sddp.shortterm.continuous_time.settings import ContinuousSettings
from sddp.system.sources import Series, Values
from solvers.jit import Floats
from stochastic.backward import backward_reduction
from stochastic.density import sample_density

DEGREES = {"curves": (3, 5), "steps": (0, 0)}
"""Of the schedule, and of the scenarios."""


@dataclass(frozen=True, eq=False)
class Inputs:
    plan: Basis
    """Of the schedule."""
    balancing: Basis
    """Of the scenarios, which cover the last intervals."""
    demand: Floats
    """By area and coefficient, like `forecast`."""
    forecast: Floats
    wind: Floats
    """By scenario, area and coefficient."""
    probability: Floats

    @property
    def known(self) -> int:
        """How many intervals come before the branching point."""
        return self.plan.intervals - self.balancing.intervals

    def as_scenario(self, curve: Curve, intervals: int = 0) -> Curve:
        """A curve of the schedule in the scenarios' degree, over their intervals or so many."""
        count = (intervals or self.balancing.intervals) * self.balancing.width
        return self.plan.elevate(curve, self.balancing.degree)[..., -count:]


def _by_minute(settings: ContinuousSettings, series: Series, most: float = np.inf) -> Floats:
    series = by_quarter(series, most) if isinstance(series, Values) else series
    line = settings.horizon.timeline(minutes=[1] * 60 * settings.horizon.hours)
    return line.mean(series).clip(0, most)


def wind_scenarios(settings: ContinuousSettings) -> tuple[dict[str, Floats], Floats]:
    """For each farm whose wind is uncertain, its output by scenario and uncertain minute. And the
    probabilities."""
    chosen, first = settings.scenarios, 60 * settings.scenarios.known_hours
    if count := settings.given_scenarios:
        given = {
            name: np.array(
                [_by_minute(settings, each, wind.capacity_mw)[first:] for each in wind.scenarios_mw]
            )
            for name, wind in settings.wind.items()
            if wind.scenarios_mw
        }
        weights = np.array(chosen.probabilities or [1.0] * count)
        return given, weights / weights.sum()
    if not settings.pasts:
        return {}, np.ones(1)

    errors = forecast_errors(settings.pasts, settings.horizon, chosen.known_hours)
    rng = np.random.default_rng(settings.solver.seed)
    drawn = sample_density(errors.reshape(len(errors), -1), chosen.samples, rng, chosen.bandwidth)
    winds = [settings.wind[name] for name in settings.pasts]
    forecast = np.array([_by_minute(settings, w.forecast_mw, w.capacity_mw)[first:] for w in winds])
    drawn = drawn.reshape(-1, *errors.shape[1:]).repeat(forecast.shape[1] // errors.shape[2], -1)
    capacity = np.array([[wind.capacity_mw] for wind in winds])
    output = (forecast + drawn).clip(0, capacity)
    kept, probability = backward_reduction(output.reshape(len(output), -1), chosen.count)
    return dict(zip(settings.pasts, output[kept].swapaxes(0, 1), strict=True)), probability


def fitted_inputs(settings: ContinuousSettings, shape: str) -> Inputs:
    low, high = DEGREES[shape]
    plan = Basis(low, len(settings.horizon.timeline()), settings.horizon.step_minutes / 60)
    balancing = replace(plan, degree=high, intervals=plan.intervals - settings.known_steps)
    outputs, probability = wind_scenarios(settings)
    demand, forecast = np.zeros((2, len(settings.areas), len(plan)))
    wind = np.zeros((len(probability), len(settings.areas), len(balancing)))
    for a, area in enumerate(settings.areas.values()):
        if area.demand_mw:
            demand[a] = fit(plan, _by_minute(settings, area.demand_mw), 0.0)
    for name, farm in settings.wind.items():
        a, top = list(settings.areas).index(settings.area_of(farm.area)), farm.capacity_mw
        expected = fit(plan, _by_minute(settings, farm.forecast_mw, top), 0.0, top)
        raised = plan.elevate(expected, high)[-len(balancing) :]
        drawn = [
            fit(balancing, output, 0.0, top, first=raised[:2]) for output in outputs.get(name, ())
        ]
        forecast[a] += expected
        wind[:, a] += drawn or raised
    return Inputs(plan, balancing, demand, forecast, wind, probability)
