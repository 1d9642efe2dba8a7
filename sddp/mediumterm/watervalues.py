"""Water values: the slopes of a policy's future profit in the volumes.

At a kink the slope is that of one more unit of water, and in a full reservoir that of the last.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sddp.engine.policy import PolicyCore
from sddp.mediumterm.price_states import PRICES, WEIGHTS, PriceStates
from sddp.mediumterm.results.weeks import stage_weeks
from sddp.mediumterm.river import CARRIED
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import INFLOW, RUNNING, VOLUME, capacities, committed
from sddp.mediumterm.valuation import END_SEGMENTS, end_values
from sddp.mediumterm.weeks import Forecast
from sddp.model.priced import weights_and_slopes
from sddp.model.problem import StateLayout
from sddp.system.schema import MWH_PER_MM3_AT_1_KWH_PER_M3
from solvers.jit import Floats

FILLINGS = np.linspace(0.0, 1.0, 11)
COLUMNS = ["stage", "price_node", "reservoir", "volume_mm3", "value_per_mm3", "value_per_mwh"]
_READ_BESIDE, _CUT_BESIDE = 1e-5, 1e-4
"""How far to the side of a volume its slope is read and its cut is made, in capacities."""


def encode(layouts: tuple[StateLayout, ...], volumes: Floats, others: dict[str, Floats]) -> Floats:
    """State vectors with these volumes, by point, and the other states the same in all."""
    values = {name: np.tile(value, (len(volumes), 1)) for name, value in others.items()}
    values[VOLUME] = volumes
    return np.hstack([layout.encode(values[layout.name]) for layout in layouts])


def weeks_with_cuts(settings: CaseSettings) -> int:
    return settings.horizon.weeks - (not settings.horizon.steady_state)


def _usual_trials(policy: PolicyCore, t: int) -> Floats:
    if centres := policy.training.refinement.centres:
        return centres[t][None]
    by_node = [policy.pools[t].trial_states(node) for node in range(policy.pools[t].nodes)]
    return np.concatenate([states[len(states) // 2 :] for states in by_node])


def usual_state(
    settings: CaseSettings, forecast: Forecast, policy: PolicyCore, t: int
) -> dict[str, Floats]:
    """The state that a week's tables are taken at: the expected inflow, and for the rest the
    median of a policy's paths. If the table was not trained, it is that of the later half of the
    trial states. Binary digits are decoded."""
    trials = _usual_trials(policy, min(t, max(weeks_with_cuts(settings) - 1, 0)))
    start = [settings.reservoirs[name].start_volume for name in settings.storages]
    state, first = {VOLUME: np.array(start), RUNNING: np.zeros(len(committed(settings)))}, 0
    state |= {each.name: np.zeros(each.size) for each in policy.states[t] if each.name == CARRIED}
    for layout in policy.states[t] if len(trials) else ():
        state[layout.name] = np.median(
            layout.decode(trials[:, first : first + layout.size]), axis=0
        )
        first += layout.size
    return state | {INFLOW: forecast.weeks[t].usual_inflow}


def table_volumes(
    settings: CaseSettings, forecast: Forecast, policy: PolicyCore, t: int
) -> tuple[Floats, np.ndarray]:
    """By point of a week's table: all the volumes, and the reservoir whose value is read."""
    top = capacities(settings)
    own, filling = np.repeat(np.arange(len(top)), len(FILLINGS)), np.tile(FILLINGS, len(top))
    volumes = np.tile(usual_state(settings, forecast, policy, t)[VOLUME], (len(own), 1))
    volumes[np.arange(len(own)), own] = filling * top[own]
    return volumes, own


def nearest_filling(shares: Floats) -> np.ndarray:
    """For each share of a capacity, the place of the table's nearest."""
    return np.abs(FILLINGS - shares[:, None]).argmin(axis=1)


def todays_volumes(settings: CaseSettings) -> tuple[Floats, np.ndarray]:
    """As `table_volumes`, with a point for each reservoir."""
    start = np.array([settings.reservoirs[name].start_volume for name in settings.storages], float)
    return np.tile(start, (len(start), 1)), np.arange(len(start))


def _beside(settings: CaseSettings, volumes: Floats, own: np.ndarray, share: float) -> Floats:
    """With each point's own volume moved by a share of the capacity, but not out of it."""
    top, points, moved = capacities(settings)[own], np.arange(len(own)), np.array(volumes, float)
    room = abs(share) * top
    moved[points, own] = np.clip(moved[points, own] + share * top, room, top - room)
    return moved


def _half_steps(layout: StateLayout, volumes: Floats, own: np.ndarray) -> list[Floats]:
    """Digits have no slope, so a difference is taken over half a table step to each side."""
    precision, bits = np.array(layout.precision), np.array(layout.bits)
    top = precision * (2**bits - 1)
    step = np.eye(len(top))[own] * np.maximum(top * FILLINGS[1] / 2, precision)
    return [np.clip(volumes + way * step, 0, top) for way in (-1, 1)]


def states_beside(
    settings: CaseSettings,
    forecast: Forecast,
    policy: PolicyCore,
    t: int,
    volumes: Floats,
    own: np.ndarray,
    side: int,
) -> list[Floats]:
    """The states, by point, at which tight cuts make `values_at` right."""
    layouts, state = policy.states[t], usual_state(settings, forecast, policy, t)
    if layouts[0].bits:
        return [encode(layouts, end, state) for end in _half_steps(layouts[0], volumes, own)]
    return [encode(layouts, _beside(settings, volumes, own, side * _CUT_BESIDE), state)]


def _slopes(
    policy: PolicyCore, t: int, volumes: Floats, own: np.ndarray, state: dict
) -> Iterator[Floats]:
    """For each node, the profit per Mm3 of reservoir own[k] at volumes[k]."""
    layouts, pool, points = policy.states[t], policy.pools[t], np.arange(len(volumes))
    if not layouts[0].bits:
        states = encode(layouts, volumes, state)
        for node in range(pool.nodes):
            yield 0.0 - pool.evaluate(node, states)[1][points, own]
        return
    ends = _half_steps(layouts[0], volumes, own)
    low, high = (layouts[0].decode(layouts[0].encode(end))[points, own] for end in ends)
    for node in range(pool.nodes):
        below, above = (pool.evaluate(node, encode(layouts, end, state))[0] for end in ends)
        yield (below - above) / (high - low)


def _between_prices(
    settings: CaseSettings,
    forecast: Forecast,
    policy: PolicyCore,
    t: int,
    volumes: Floats,
    own: np.ndarray,
    state: dict,
) -> Floats:
    """As `_slopes`, for cuts with objective states, whose weights come last."""
    prices, layouts = PriceStates(settings, forecast, forecast), policy.states[t]
    gain = state[PRICES] * np.diff(prices.later[t][:, prices.varying], axis=0)[0]
    _, slopes = weights_and_slopes(policy.pools[t].cuts(0), encode(layouts, volumes, state), -gain)
    return 0.0 - slopes[np.arange(len(own)), own]


def values_at(
    settings: CaseSettings,
    forecast: Forecast,
    policy: PolicyCore,
    t: int,
    volumes: Floats,
    own: np.ndarray,
    side: int = 1,
) -> Floats:
    """Per Mm3 at the end of week t, by node and point. With `side` -1 it is of one unit less."""
    if not policy.states[t][0].bits or t >= weeks_with_cuts(settings):
        volumes = _beside(settings, volumes, own, side * _READ_BESIDE)
    if t < weeks_with_cuts(settings):
        state = usual_state(settings, forecast, policy, t)
        if WEIGHTS in state:
            return _between_prices(settings, forecast, policy, t, volumes, own, state)[None]
        return np.array(list(_slopes(policy, t, volumes, own, state)))
    filling = volumes[np.arange(len(own)), own] / capacities(settings)[own]
    segment = np.minimum((filling * END_SEGMENTS + 1e-9).astype(int), END_SEGMENTS - 1)
    # Water that would cost to keep is not counted as left.
    values = np.maximum(end_values(settings, forecast)[:, own, segment], 0.0)
    if forecast.end_cuts:
        values = values + forecast.end_cuts.slopes(volumes)[:, np.arange(len(own)), own]
    return values


def per_mwh(settings: CaseSettings, per_mm3: Floats, own: np.ndarray) -> Floats:
    """NaN for water that can make no energy."""
    energy = np.array([settings.energy_to_sea[name] or np.nan for name in settings.storages])
    return per_mm3 / (MWH_PER_MM3_AT_1_KWH_PER_M3 * energy[own])


def water_values(settings: CaseSettings, forecast: Forecast, policy: PolicyCore) -> pd.DataFrame:
    """Each reservoir from empty to full, with the rest of the state as `usual_state` has it."""
    tables = []
    for t in range(policy.stages if settings.storages else 0):
        volumes, own = table_volumes(settings, forecast, policy, t)
        names, volume = np.array(settings.storages, object)[own], volumes[np.arange(len(own)), own]
        values = values_at(settings, forecast, policy, t, volumes, own)
        node = np.arange(1, len(values) + 1)[:, None]
        columns = np.broadcast_arrays(
            t + 1, node, names, volume, values, per_mwh(settings, values, own)
        )
        tables.append([column.ravel() for column in columns])
    joined = [np.concatenate(parts) for parts in zip(*tables, strict=True)] or [np.zeros(0)] * len(
        COLUMNS
    )
    table = pd.DataFrame(dict(zip(COLUMNS, joined, strict=True)))
    return with_dates_and_prices(table, settings, forecast)


def with_dates_and_prices(
    table: pd.DataFrame, settings: CaseSettings, forecast: Forecast
) -> pd.DataFrame:
    """Adds each stage's first day and each node's mean energy price, where the case has them."""
    stage, node = (table[name].to_numpy(int) - 1 for name in ("stage", "price_node"))
    first_node = np.cumsum([0, *(len(week.level) for week in forecast.weeks)])
    prices = np.concatenate([week.level for week in forecast.weeks])[first_node[stage] + node]
    return table.assign(
        date=stage_weeks(settings.horizon)["date"].to_numpy()[stage],
        price_per_mwh=prices if settings.energy_market else np.nan,
    )
