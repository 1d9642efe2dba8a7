"""The trial states of the first backward pass: all the way from empty to full reservoirs.

A policy without cuts empties them, so a first forward pass would teach little. These also
make the water value tables hold at fillings that paths seldom reach.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from sddp.engine.training.trials import RECYCLED_PER_PATH, Trials
from sddp.mediumterm.price_states import PRICES, WEIGHTS, varying_prices
from sddp.mediumterm.river import CARRIED
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import INFLOW, RUNNING, VOLUME, capacities, committed
from sddp.mediumterm.weeks import Forecast
from sddp.model.problem import Problem
from solvers.jit import Floats
from stochastic.sampling import stratify

_STREAM = 4
_FEWEST = 6
_LAPS = 2
"""Of a steady state."""
_BEYOND = 0.08


def _stratified(rng: np.random.Generator, count: int, size: int) -> Floats:
    """By point and dimension."""
    return stratify(rng, rng.uniform(0.01, 0.99, (size, count))).T


def _fillings(rng: np.random.Generator, count: int, reservoirs: int) -> Floats:
    """Evenly spread for each reservoir, partly in step, and with a share exactly empty or full."""
    common, own = np.split(ndtri(_stratified(rng, count, 1 + reservoirs)), [1], axis=1)
    rank = ndtr(0.5 * common + 0.866 * own).argsort(axis=0).argsort(axis=0)
    return np.clip((1 + 2 * _BEYOND) * (rank + 0.5) / count - _BEYOND, 0, 1)


def initial_trials(
    settings: CaseSettings, forecast: Forecast, problem: Problem, paths: int, seed: int
) -> Trials:
    rng, top = np.random.default_rng([seed, _STREAM]), capacities(settings)
    units = np.array([settings.stations[name].units for name in committed(settings)])
    solved, recycled = max(paths, _FEWEST), RECYCLED_PER_PATH * paths
    inflow, trials = np.tile(forecast.last_inflow, (recycled, 1)), Trials([])
    varying = varying_prices(forecast)
    z = np.zeros((recycled, 2)) + (0.0 if forecast.last_prices is None else forecast.last_prices)
    for edge in problem.route(problem.visits(_LAPS))[1:]:
        week, stage = forecast.weeks[edge.parent], problem.stages[edge.parent]
        outcomes, child = week.inflow, problem.stages[edge.child]
        k = rng.choice(len(outcomes.probability), recycled, p=outcomes.probability)
        inflow = forecast.state_after(edge.parent, k, inflow)
        if week.joint and len(varying):
            z = z @ week.joint.memory.T + week.joint.shift[0, k]
        by_size = inflow[np.argsort(inflow.sum(axis=1), kind="stable")]
        program, inputs = child.family.program, child.family.inputs
        for count, states in ((solved, trials.states), (recycled, trials.recycled)):
            values = {
                VOLUME: _fillings(rng, count, len(top)) * top,
                INFLOW: by_size[(_stratified(rng, count, 1)[:, 0] * recycled).astype(int)],
                RUNNING: np.floor(_stratified(rng, count, len(units)) * (units + 1)),
            }
            # Dearer prices gain more from a further rise.
            values |= {PRICES: z[:count, varying], WEIGHTS: ndtr(z[:count, varying])}
            values |= {s.name: np.zeros((count, s.size)) for s in stage.states if s.name == CARRIED}
            points = np.hstack([layout.encode(values[layout.name]) for layout in stage.states])
            states.append(np.clip(points, program.lower[inputs], program.upper[inputs]))
    return trials
