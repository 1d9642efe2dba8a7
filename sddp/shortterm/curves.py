"""The curves that a schedule runs on. They are written into its case, for the checker to see."""

from typing import Any

import numpy as np

from sddp.system.watercourse import Watercourse


def fixed_curves(course: Watercourse, notes: list[str]) -> dict[str, Any]:
    """Changes to the stations: reduced curves as points, and heads as they are at the start."""
    changes: dict[str, Any] = {name: {} for name in course.stations}
    for name, station in course.stations.items():
        energy = {source: station.energy(source) for source in station.sources}
        for source in (source for own, source in course.variable_heads if own == name):
            head = course.head(name, source)
            factor = np.interp(course.reservoirs[source].start_volume, head.volume, head.factor)
            energy[source] *= float(factor)
            changes[name] = {"outlet_level_m": None, "nominal_head_m": None}
            notes.append(
                f"{name} keeps the head that {source} has at the start, "
                f"{100 * factor:.1f} % of the nominal."
            )
        if station.curve and station.curve.reduce_to_points:
            discharge, power = station.curve.reduced_points
            energy = {at: e * power[-1] / station.curve.points()[1][-1] for at, e in energy.items()}
            changes[name]["curve"] = dict.fromkeys(type(station.curve).model_fields)
            changes[name]["curve"] |= {"discharge_m3s": discharge, "power_mw": power}
        if changes[name]:
            changes[name]["energy_kwh_per_m3"] = {at: float(e) for at, e in energy.items()}
    return changes
