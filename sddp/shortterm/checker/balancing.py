"""The checks of balancing against the plan: reserves, lines and each group's balance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sddp.shortterm.checker.common import Tables, Violation, beyond, reported, series_at
from sddp.shortterm.checker.grid import area_of, gaps, group_of, pump_load, received, split

_POND_MM3 = 0.1


def _may_follow(settings: Any, station: Any) -> bool:
    """A station without storage or reserve must take the water that those above it send."""
    small = all(settings.reservoirs[name].capacity_mm3 <= _POND_MM3 for name in station.sources)
    return small and not station.max_reserve_mw


def check(settings: Any, tables: Tables) -> Iterator[Violation]:
    groups = settings.reserve_groups
    if all(group.imbalance_mw is None for group in groups.values()):
        return
    kinds = ("thermal_units", "unit", "thermal unit"), ("stations", "station", "station")
    parts = {
        prefix + kind: split(tables[prefix + kind], key, getattr(settings, kind))
        for kind, key, _ in kinds
        for prefix in ("", "balanced_")
    }
    parts["balancing"] = split(tables["balancing"], "group", groups)
    parts["lines"] = split(tables["lines"], "line", settings.lines)
    parts["changes"] = split(
        tables["balanced_lines"], "line", set(tables["balanced_lines"]["line"])
    )
    if faults := gaps(settings, parts):
        yield from faults
        return

    relaxed, steps = tables["balanced_relaxed"], next(iter(parts["balancing"].values()))
    gained = {name: np.zeros(len(steps)) for name in [None, *groups]}
    for kind, _, word in kinds:
        for name, part in getattr(settings, kind).items():
            plan, rows = parts[kind][name], parts[f"balanced_{kind}"][name]
            change = rows["power_mw"].to_numpy() - plan["power_mw"].to_numpy()
            gained[group_of(settings, area_of(settings, part))] += change
            if kind == "thermal_units":
                switched = np.abs(rows["running"].to_numpy() - plan["running"].to_numpy())
                yield from beyond(rows, switched, "commitment in balancing", name, "units")
            elif _may_follow(settings, part):
                continue
            excess = np.maximum(change - plan["reserve_up_mw"], -change - plan["reserve_down_mw"])
            untold = excess - reported(relaxed, rows, "planned output", f"{word} {name}")
            yield from beyond(rows, untold, "activation beyond the reserve", name, "MW")
    for name, pump in settings.pumps.items():
        planned, actual = (
            pump_load(settings, tables[t], name) for t in ("flows", "balanced_flows")
        )
        gained[group_of(settings, area_of(settings, pump))] += planned - actual
        untold = np.abs(planned - actual) - reported(
            relaxed, steps, "planned output", f"pump {name}"
        )
        yield from beyond(steps, untold, "pumping in balancing", name, "MW")

    for name, rows in parts["changes"].items():
        line, change = settings.lines[name], rows["change_mw"].to_numpy()
        up, down = (parts["lines"][name][f"reserve_{way}_mw"].to_numpy() for way in ("up", "down"))
        kept = np.maximum(np.sign(change) * up, -np.sign(change) * down).clip(0)
        yield from beyond(rows, np.abs(change) - kept, "flow beyond what was kept", name, "MW")
        planned = parts["lines"][name]["flow_mw"].to_numpy()
        yield from beyond(rows, np.abs(rows["flow_mw"] - planned - change), "flow", name, "MW")
        gains = np.subtract(received(line, planned + change), received(line, planned))
        for area, gain in zip((line.source, line.to), gains, strict=True):
            gained[group_of(settings, area)] += gain
    for name, rows in parts["balancing"].items():
        imbalance = series_at(groups[name].imbalance_mw or 0.0, settings, rows)
        left = reported(relaxed, rows, "surplus", name) - reported(relaxed, rows, "deficit", name)
        yield from beyond(rows, np.abs(imbalance + gained[name] - left), "balancing", name, "MW")
