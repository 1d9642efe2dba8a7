"""How large a case's stages will be, told from its keys before anything is fitted or built."""

from sddp.engine.training.size import Size, shared_duals
from sddp.mediumterm.history import History
from sddp.mediumterm.settings import CaseSettings
from sddp.system.schema import WEEKS

_OUTCOMES_PER_YEAR = 4
"""Outcomes are chosen among the history's weeks, so a short history gives fewer than are asked."""
_FIRST_TRIALS = 6
"""The first backward pass has so many, however few the forward paths are."""


def size_keys(settings: CaseSettings, paths: int | None = None) -> dict[str, str]:
    """The key behind each dimension of a `Size`, with its value."""
    horizon = settings.horizon
    keys = {
        "stages": f"horizon.{horizon.period}s ({horizon.weeks})",
        "nodes": f"energy_market.nodes ({settings.market.nodes})",
        "outcomes": f"inflow.outcomes ({settings.inflow.outcomes})",
        "variables": f"horizon.block_hours ({len(horizon.hours)} blocks a {horizon.period})",
    }
    return keys | ({"trials": f"training.forward_paths ({paths})"} if paths else {})


def _nodes(settings: CaseSettings, history: History) -> int:
    market, joint = settings.market, settings.joint_prices
    if history.prices is None or (joint and joint.form != "lattice"):
        return 1
    if market.scenarios:
        return min(market.nodes, history.prices.values.shape[1])
    return min(market.nodes, len(history.prices.number))


def least_size(settings: CaseSettings, history: History) -> Size:
    s, blocks = settings, len(settings.horizon.hours)
    series = 0 if s.horizon.monthly else len(s.series_names)
    years = len(history.inflow.number) // WEEKS if history.inflow else 0
    outcomes = max(min(s.inflow.outcomes, _OUTCOMES_PER_YEAR * years), 1)
    parts = len(s.routes) + 2 * len(s.reservoirs) + len(s.stations) + 2 * len(s.areas)
    slopes = series if s.inflow.model == "multiplicative" else 0
    recycles = s.training.recycle and not s.detail.commitment
    return Size(
        stages=s.horizon.weeks,
        nodes=_nodes(settings, history),
        outcomes=outcomes,
        variables=blocks * (parts + len(s.thermal_units) + len(s.lines)),
        states=len(s.storages) + series,
        trials=_FIRST_TRIALS,
        shared_duals=shared_duals(outcomes, slopes) if recycles else 0,
        patches=blocks * (1 + len(s.stations)),
    )
