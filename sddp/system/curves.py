"""A station's curves as the operating points that a stage chooses among."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sddp.system.parts import Station
from solvers.jit import Floats

_STRAIGHT = 1e-9
Factors = Mapping[str, tuple[float, ...]]
"""By reservoir with a variable head: the factor on the power at its lowest and highest head."""


@dataclass(frozen=True)
class Mode:
    """A way to run: any mix of its points, from one reservoir with so many units."""

    source: str
    units: int
    discharge: Floats
    power: Floats
    reserve: Floats
    """The most that it can hold at each point."""
    least: Floats
    """The ends of the running units' range of power, at each point's head."""
    most: Floats
    high: Floats
    """1 for a point at the highest of two heads, and otherwise 0."""


def concave_hull(x: Floats, y: Floats) -> list[int]:
    """The corners of the least concave function above the points, whose x must rise."""
    corners: list[int] = []
    for k in range(len(x)):
        while len(corners) > 1:
            a, b = corners[-2:]
            if (y[b] - y[a]) * (x[k] - x[a]) > (y[k] - y[a]) * (x[b] - x[a]) * (1 + _STRAIGHT):
                break
            corners.pop()
        corners.append(k)
    return corners


def concave_regions(x: Floats, y: Floats) -> list[slice]:
    """The curve cut wherever its slope rises. Neighbours share their end point."""
    slope = np.diff(y) / np.diff(x)
    cuts = [0, *(np.flatnonzero(slope[1:] > slope[:-1] * (1 + _STRAIGHT)) + 1), len(x) - 1]
    return [slice(first, last + 1) for first, last in zip(cuts, cuts[1:], strict=False)]


def _with_reserve(q: Floats, p: Floats, least: float, most: float, share: float) -> Floats:
    """Rows of discharge, power and reserve, with a point at each corner of the reserve."""
    share = min(share, (most - least) / 2)
    for kink in {least + share, most - share}:
        if p[0] < kink < p[-1] and not np.isclose(p, kink, rtol=1e-9).any():
            at = np.searchsorted(p, kink)
            q, p = np.insert(q, at, np.interp(kink, p, q)), np.insert(p, at, kink)
    return np.array([q, p, np.minimum(np.minimum(p - least, most - p), share)])


def _mode(
    station: Station, source: str, units: int, q: Floats, p: Floats, share: float, heads: Factors
) -> Mode:
    """From one unit's points at the nominal head."""
    tables = []
    for high, factor in enumerate(heads.get(source, (1.0,))):
        least, most = factor * station.unit_curve(source)[1][[0, -1]]
        points = (
            _with_reserve(q, factor * p, least, most, share) if share else [q, factor * p, 0 * p]
        )
        same = np.outer([least, most, high / units], np.ones(len(points[0])))
        tables.append(units * np.vstack([points, same]))
    return Mode(source, units, *np.hstack(tables))


def linear_modes(station: Station, commitment: bool, heads: Factors | None = None) -> list[Mode]:
    """The concave hull for all units. A mix that sums to less than one is partly off.

    Points below the best efficiency matter only where staying on saves a start or is paid for.
    """
    modes = []
    for source in station.sources:
        discharge, power = station.unit_curve(source)
        if not commitment:
            flowing = discharge > 0
            discharge, power = np.append(0.0, discharge[flowing]), np.append(0.0, power[flowing])
        corners = concave_hull(discharge, power)[0 if commitment else 1 :]
        points = discharge[corners], power[corners]
        modes.append(_mode(station, source, station.units, *points, 0.0, heads or {}))
    return modes


def detailed_modes(station: Station, reserves: bool, heads: Factors | None = None) -> list[Mode]:
    """One mode for each reservoir, number of running units and concave region of the curve.

    Symmetric reserve is at most the distance to either end of the range, and the unit's share of
    the station's limit. That is concave in power, so with its corners among the points, the same
    mix that gives discharge and power gives the reserve exactly.
    """
    modes, share = [], station.max_reserve_mw / station.units * reserves
    for source in station.sources:
        discharge, power = station.unit_curve(source)
        for region in concave_regions(discharge, power):
            corners = concave_hull(discharge[region], power[region])
            points = discharge[region][corners], power[region][corners]
            modes += [
                _mode(station, source, n, *points, share, heads or {})
                for n in range(1, station.units + 1)
            ]
    return modes
