"""Which weekly cases have a cheap relaxation, and how their blocks are pooled in it."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, ward

from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Week
from sddp.system.pooled import Classes
from sddp.system.steps import Steps

CLASSES = 3
_FEWEST_BLOCKS = 7
_WEEK_APART = 0.05
"""Blocks that are a week apart differ as much as those whose prices differ by this share."""


def can_pool(s: CaseSettings) -> bool:
    """Whether it only sells energy, and nothing but its water and heads links its blocks."""
    detail, horizon, stations = s.detail, s.horizon, s.stations.values()
    ruled = (
        lake.holds_water or lake.has_level_limits or lake.min_outflow_m3s
        for lake in s.reservoirs.values()
    )
    return len(horizon.hours) >= _FEWEST_BLOCKS and not any(
        (
            *(horizon.monthly, horizon.steady_state, detail.commitment, detail.state_bits),
            *(s.areas, s.reserve_market, s.inertia_market, s.joint_prices),
            *(s.ruled_flows, s.delayed, *ruled, *(each.pays_to_switch for each in stations)),
        )
    )


def classes_of(s: CaseSettings, week: Week, steps: Steps) -> Classes:
    """Blocks of like price and time share a class."""
    prices = week.last_blocks(len(steps)).price.reshape(-1, len(steps))
    size = np.abs(prices).mean(axis=0)
    shape = np.maximum(size / (size.mean() or 1.0), 1e-3)
    member = np.arange(len(steps))
    if len(steps) > CLASSES:
        time = np.cumsum(steps.hours) / steps.hours.sum()
        member = cut_tree(ward(np.column_stack([shape, _WEEK_APART * time])), CLASSES).ravel()
    levels = prices / shape
    keys = "variable_cost_per_mwh", "tariff_per_mwh", "tariff_percent"
    charged = any(getattr(each, key) is not None for each in s.stations.values() for key in keys)
    proportional = np.allclose(levels, levels[:, :1], rtol=1e-12, atol=0) and not charged
    return Classes(member.astype(np.int32), shape * steps.hours, bool(proportional))
