"""Variable head: how a station's power follows the volume of the reservoir that it draws from.

Each operating point exists twice, at the lowest and at the highest head. The weight on the high
ones is at most how far the head has risen. For one mode that is the least concave function above
power(discharge) * head, and every mode has its own share of the head.
"""

from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression
from sddp.model.stage import Stage
from sddp.system.curves import concave_hull, concave_regions, detailed_modes, linear_modes
from sddp.system.parts import Reservoir, Station
from sddp.system.reduction import fewest_points
from solvers.jit import Floats

_TOLERANCE = 1e-3
_SAMPLES = 61


@dataclass(frozen=True)
class Head:
    """The factor on a station's curve, from empty to full."""

    volume: Floats
    factor: Floats

    @classmethod
    def of(cls, station: Station, source: str, reservoir: Reservoir) -> "Head":
        assert reservoir.level_curve
        assert station.outlet_level_m is not None
        given, top = reservoir.level_curve, reservoir.capacity_mm3
        volume = np.unique(np.clip(given.volume_mm3, 0, top))
        level = np.interp([top / 2, *volume], given.volume_mm3, given.level_m)
        head, nominal = level - station.outlet_level_m, station.nominal_head_m
        nominal = nominal.get(source) if isinstance(nominal, dict) else nominal
        return cls(volume, head[1:] / (nominal or head[0]))

    @property
    def ends(self) -> tuple[float, ...]:
        """The least and the greatest factor, or the only one."""
        return tuple(np.unique(self.factor[[0, -1]]).tolist())

    def rise(self, detailed: bool) -> tuple[Floats, Floats]:
        """Volumes, and how far the head has risen there from 0 to 1, as the model has it."""
        kept = fewest_points(self.volume, self.factor, _TOLERANCE)
        volume, factor = self.volume[kept], self.factor[kept]
        corners = slice(None) if detailed else concave_hull(volume, factor)
        return volume[corners], (factor[corners] - factor[0]) / np.ptp(factor)


def add_head(
    stage: Stage, name: str, head: Head, high: Expression, volume: Expression, detailed: bool
) -> None:
    """`high` is the weight on the points at the highest head, and `volume` the step's mean."""
    edges, rise = head.rise(detailed)
    width = np.diff(edges)
    layers = stage.control(f"_layers of {name}", (len(volume), len(width)), upper=width)
    stage.add(layers.sum(1) <= volume, f"_volume under {name}")
    stage.add(high <= layers @ (np.diff(rise) / width), f"_head of {name}")
    # Where the level rises faster again, the layers must be made to fill from the bottom.
    for k in [region.start for region in concave_regions(edges, rise)][1:]:
        past = stage.control(f"_{name} is past point {k}", (len(volume), 1), upper=1, integer=True)
        stage.add(layers[:, :k] >= width[:k] * past, f"_layers of {name} below point {k}")
        stage.add(layers[:, k:] <= width[k:] * past, f"_layers of {name} above point {k}")


def _envelope(discharge: Floats, power: Floats, ends: tuple[float, ...], rise: float) -> Floats:
    """The corners of the best mix of a concave curve at its two heads, as discharge and power."""
    shares, factors = np.array([[1 - rise], [rise]]), np.array([[ends[0]], [ends[-1]]])
    order = np.argsort(-factors * np.diff(power) / np.diff(discharge), axis=None, kind="stable")
    steps = (shares * np.diff(discharge)).ravel(), (shares * factors * np.diff(power)).ravel()
    first = discharge[0], (shares * factors).sum() * power[0]
    return np.cumsum(np.column_stack([first, np.array(steps)[:, order]]), axis=1)


def _highest(curves: list[Floats], at: Floats) -> Floats:
    """The most power that any of the curves gives. Minus infinity where none can run."""
    inside = [(at >= q[0] * (1 - 1e-9)) & (at <= q[-1] * (1 + 1e-9)) for q, _ in curves]
    return np.where(inside, [np.interp(at, *curve) for curve in curves], -np.inf).max(axis=0)


def fit_errors(
    station: Station, source: str, head: Head, detailed: bool
) -> tuple[Floats, Floats, Floats]:
    """Volumes, discharges, and by both the model's power less the true, in percent of capacity.

    The truth is the best number of units on the curve as it was given, times the head's factor.
    """
    unit = np.array(station.unit_curve(source, reduced=False))
    true = [n * unit for n in range(1, station.units + 1)]
    modes = detailed_modes(station, False) if detailed else linear_modes(station, False)
    curves = [np.array([m.discharge, m.power]) for m in modes if m.source == source]
    curves = curves if detailed else [np.insert(curves[0], 0, 0.0, axis=1)]
    discharge = np.linspace(unit[0, 0], station.full_discharge, _SAMPLES)
    volume = np.linspace(0, head.volume[-1], _SAMPLES)
    rises = np.interp(volume, *head.rise(detailed)) if len(head.ends) > 1 else 0 * volume
    fitted = np.array(
        [
            _highest([_envelope(q, p, head.ends, rise) for q, p in curves], discharge)
            for rise in rises
        ]
    )
    exact = _highest(true, discharge) * np.interp(volume, head.volume, head.factor)[:, None]
    runs = np.isfinite(exact[0] + fitted[0])
    return volume, discharge[runs], 100 * (fitted[:, runs] - exact[:, runs]) / station.capacity_mw
