"""Water values: the slopes of a policy's future profit in the volumes."""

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
from sddp.model.priced import interpolated_slopes
from sddp.model.problem import StateLayout
from sddp.system.schema import MWH_PER_MM3_AT_1_KWH_PER_M3
from solvers.jit import Floats

FILLINGS = np.linspace(0.0, 1.0, 11)
COLUMNS = ["stage", "price_node", "reservoir", "volume_mm3", "value_per_mm3", "value_per_mwh"]


def encode(layouts: tuple[StateLayout, ...], volumes: Floats, others: dict[str, Floats]) -> Floats:
    """State vectors with these volumes, by point, and the other states the same in all."""
    values = {name: np.tile(value, (len(volumes), 1)) for name, value in others.items()}
    values[VOLUME] = volumes
    return np.hstack([layout.encode(values[layout.name]) for layout in layouts])


def weeks_with_cuts(settings: CaseSettings) -> int:
    return settings.horizon.weeks - (not settings.horizon.steady_state)


def usual_state(
    settings: CaseSettings, forecast: Forecast, policy: PolicyCore, t: int
) -> dict[str, Floats]:
    """The state that a week's tables are taken at: the median of the later half of its trial
    states, and the expected inflow. Binary digits are decoded."""
    pool = policy.pools[min(t, max(weeks_with_cuts(settings) - 1, 0))]
    by_node = [pool.trial_states(node) for node in range(pool.nodes)]
    trials = np.concatenate([states[len(states) // 2 :] for states in by_node])
    start = [settings.reservoirs[name].start_volume for name in settings.storages]
    state, first = {VOLUME: np.array(start), RUNNING: np.zeros(len(committed(settings)))}, 0
    state |= {each.name: np.zeros(each.size) for each in policy.states[t] if each.name == CARRIED}
    for layout in policy.states[t] if len(trials) else ():
        state[layout.name] = np.median(
            layout.decode(trials[:, first : first + layout.size]), axis=0
        )
        first += layout.size
    return state | {INFLOW: forecast.weeks[t].usual_inflow}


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
    # Digits have no slope, so take a difference over half a table step to each side.
    precision, bits = np.array(layouts[0].precision), np.array(layouts[0].bits)
    top = precision * (2**bits - 1)
    step = np.eye(len(top))[own] * np.maximum(top * FILLINGS[1] / 2, precision)
    ends = [np.clip(volumes + way * step, 0, top) for way in (-1, 1)]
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
    slopes = interpolated_slopes(policy.pools[t].cuts(0), encode(layouts, volumes, state), -gain)
    return 0.0 - slopes[np.arange(len(own)), own]


def values_at(
    settings: CaseSettings,
    forecast: Forecast,
    policy: PolicyCore,
    t: int,
    volumes: Floats,
    own: np.ndarray,
) -> Floats:
    """Per Mm3 at the end of week t, by node and point."""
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
    top = capacities(settings)
    own, filling = np.repeat(np.arange(len(top)), len(FILLINGS)), np.tile(FILLINGS, len(top))
    names, volume, tables = np.array(settings.storages, object)[own], filling * top[own], []
    for t in range(policy.stages if len(top) else 0):
        volumes = np.tile(usual_state(settings, forecast, policy, t)[VOLUME], (len(own), 1))
        volumes[np.arange(len(own)), own] = volume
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
