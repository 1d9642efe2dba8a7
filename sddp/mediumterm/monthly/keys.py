"""Which keys a case may have, as its stages are months or weeks, and whether they cover them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sddp.system.schema import Blocks, PlaceError, Table, all_values

if TYPE_CHECKING:
    from sddp.mediumterm.settings import CaseSettings

_NEEDS_WEEKS = "it needs weekly stages, and this case has horizon.months"
_NEEDS_MONTHS = "it needs monthly stages, which horizon.months gives"
_PARTS = "reservoirs", "stations", "waterways", "pumps", "areas", "lines", "thermal_units", "wind"
_ONLY = {
    "inflow": {"series", "model", "outcomes", "autoregression"},
    "energy_market": {
        *("price_per_mwh", "area", "max_sales_mw", "max_purchases_mw", "purchase_fee_percent"),
    },
    "end_value": {"price_per_mwh", "spread_percent"},
}
"""Of these tables, monthly stages take no other keys."""
_WEEKLY = {
    *("reserve_market", "inertia_market", "joint_prices", "commitment", "state_bits"),
    *("ramp_up_m3s_per_hour", "ramp_down_m3s_per_hour", "flow_at_start_m3s", "travel_hours"),
    *("no_release_below_mm3", "no_release_below_m", "start_cost", "stop_cost"),
    *("max_level_rise_m_per_day", "max_level_fall_m_per_day", "demand_history", "history"),
}
"""The keys of other tables that need blocks in order of time, or a model that is fitted by week."""
Place = tuple[str, ...]


def _given(table: Table) -> Iterator[tuple[str, Any]]:
    for key, field in type(table).model_fields.items():
        if (value := getattr(table, key)) != field.default:
            yield key, value


def _parts(s: "CaseSettings") -> Iterator[tuple[Place, Table]]:
    for kind in _PARTS:
        yield from (((kind, name), part) for name, part in getattr(s, kind).items())


def _check_monthly(s: "CaseSettings") -> None:
    for name, allowed in _ONLY.items():
        for key, _ in _given(getattr(s, name)) if getattr(s, name) else ():
            if key not in allowed:
                raise PlaceError(_NEEDS_WEEKS, name, key)
    if s.inflow.model not in ("multiplicative", "additive"):
        raise PlaceError(_NEEDS_WEEKS, "inflow", "model")
    for place, table in (((), s), (("detail",), s.detail), *_parts(s)):
        for key, _ in _given(table):
            if key in _WEEKLY:
                raise PlaceError(_NEEDS_WEEKS, *place, key)
    if s.inflow.autoregression and not s.inflow.series:
        raise PlaceError("it needs a history under inflow.series", "inflow", "autoregression")


def _check_weekly(s: "CaseSettings") -> None:
    if s.inflow.autoregression:
        raise PlaceError(_NEEDS_MONTHS, "inflow", "autoregression")
    for name, lake in s.reservoirs.items():
        if all_values(lake.evaporation_mm_per_day, 0.0).min() < 0:
            cause = "only with monthly stages may it be negative"
            raise PlaceError(cause, "reservoirs", name, "evaporation_mm_per_day")


def _check_blocks(s: "CaseSettings") -> None:
    count = len(s.horizon.hours)
    for place, part in _parts(s):
        for key, value in _given(part):
            if isinstance(value, Blocks) and not s.horizon.monthly:
                raise PlaceError(_NEEDS_MONTHS, *place, key, "blocks")
            if isinstance(value, Blocks) and len(value.blocks) != count:
                cause = f"it needs {count} values, one for each block of the horizon"
                raise PlaceError(cause, *place, key, "blocks")


def _check_stage_values(s: "CaseSettings") -> None:
    """A cost must be known in every stage, and a minimum must be within the capacity."""
    horizon, price = s.horizon, s.market.price_per_mwh
    for t in range(horizon.weeks if s.thermal_units or horizon.monthly else 0):
        steps = horizon.steps(t)
        when = f"in stage {t + 1}" + (f", from {horizon.first_day(t)}" if horizon.start else "")
        if horizon.monthly and np.isnan(steps.limit(price, np.nan)).any():
            raise PlaceError(f"it has no price {when}", "energy_market", "price_per_mwh")
        for name, unit in s.thermal_units.items():
            if np.isnan(steps.limit(unit.cost_per_mwh, np.nan)).any():
                raise PlaceError(f"it has no value {when}", "thermal_units", name, "cost_per_mwh")
            least, most = (steps.limit(mw, 0.0) for mw in (unit.min_output_mw, unit.capacity_mw))
            for k in np.flatnonzero(least > most)[:1]:
                fixed = isinstance(unit.min_output_mw, float) and isinstance(
                    unit.capacity_mw, float
                )
                cause = f"{least[k]:g} is above capacity_mw, {most[k]:g}"
                place = "thermal_units", name, "min_output_mw"
                raise PlaceError(cause if fixed else f"{cause}, {when}", *place)


def check_stage_keys(settings: "CaseSettings") -> None:
    """A key that the stages cannot follow is refused, and not ignored."""
    if settings.horizon.monthly:
        _check_monthly(settings)
    else:
        _check_weekly(settings)
    _check_blocks(settings)
    _check_stage_values(settings)
