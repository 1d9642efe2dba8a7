"""The errors of water values. They are estimates, and not bounds.

Each pass has other paths and outdates most cuts of the last. So how far a value moves from one to
another is a sample of its error, and those of its neighbours in the table are more samples.

A value that was not trained twice gets a rough error: the future is concave, so its slope lies
between those at the neighbouring volumes, as far as the cuts are right there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import correlate

from sddp.engine.policy import PolicyCore
from sddp.mediumterm.accuracy.plan import first_year
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import capacities
from sddp.mediumterm.watervalues import (
    FILLINGS,
    nearest_filling,
    per_mwh,
    table_volumes,
    todays_volumes,
    values_at,
    water_values,
    weeks_with_cuts,
)
from sddp.mediumterm.weeks import Forecast
from sddp.system.rules.release import outlets
from sddp.system.schema import MM3_PER_M3S_HOUR
from solvers.jit import Floats

ERROR = "error_per_mwh"
SHARE = 95
"""So many percent of the values must have an error within the target."""
_MARGIN = 1.75
_ROUNDED_OFF, _DECAY = 0.08, 0.25
"""Cuts round off small kinks, and every pass does so alike. Against exact dynamic programming that
costs up to this share of a step of the table, over this power of the number of passes."""
_SLOW_STAGES, _MOST_ROUNDED_OFF = 30, 0.6
"""In a reservoir that takes more stages to empty, a week moves a path so little that the cuts hand
on each other's slopes. The share then grows as the square of that time, up to this."""
_NEIGHBOURS = 5, 3, 1, 3
"""In weeks, price nodes, reservoirs and volumes."""
_SMALL_SHARE, _SMALL_PER_MM3 = 0.1, 100.0
_ROUNDING = 1e-6
_REACHES = 0.1, 0.3, 1.0
"""How far the neighbouring volumes of a rough error are, in capacities."""


def _sizes(values: Floats) -> Floats:
    """What errors are a share of. A value near zero counts as a tenth of its reservoir's median."""
    usual = np.nanmedian(np.abs(values), axis=(0, 1, 3), keepdims=True)
    return np.maximum(np.abs(values), np.maximum(_SMALL_SHARE * usual, _SMALL_PER_MM3))


def _pooled(changes: Floats) -> Floats:
    """The root mean square over each cell's neighbours. A cell that does not exist is NaN."""
    sums, counts = (
        correlate(each, np.ones(_NEIGHBOURS), mode="constant")
        for each in (np.nan_to_num(changes) ** 2, np.isfinite(changes).astype(float))
    )
    return np.where(np.isfinite(changes), np.sqrt(sums / np.maximum(counts, 1.0)), np.nan)


def _steps(values: Floats) -> Floats:
    """The smaller difference to the two neighbouring volumes."""
    steps = np.pad(np.abs(np.diff(values)), [(0, 0)] * 3 + [(1, 1)], "edge")
    return np.minimum(steps[..., :-1], steps[..., 1:])


def _rounded_off(settings: CaseSettings) -> Floats:
    """By reservoir: the share of a step of the table, after one pass."""
    horizon = settings.horizon
    flows = [sum(map(settings.widest, outlets(settings, name))) for name in settings.storages]
    released = MM3_PER_M3S_HOUR * horizon.hours_per_year / horizon.per_year * np.array(flows)
    # A lake without an outlet only fills and spills.
    stages = capacities(settings) / np.where(released > 0, released, np.inf)
    return np.clip(_ROUNDED_OFF * (stages / _SLOW_STAGES) ** 2, _ROUNDED_OFF, _MOST_ROUNDED_OFF)


@dataclass(frozen=True)
class Accuracy:
    """The water values of a policy as it now is, with their errors. All are per Mm3."""

    settings: CaseSettings
    forecast: Forecast
    policy: PolicyCore

    def _values(self, t: int, volumes: Floats, own: np.ndarray, side: int = 1) -> Floats:
        return values_at(self.settings, self.forecast, self.policy, t, volumes, own, side)

    def _table(self, t: int) -> tuple[Floats, np.ndarray]:
        return table_volumes(self.settings, self.forecast, self.policy, t)

    def reading(self) -> Floats:
        """By week of the first year, node, reservoir and filling. A last filling is today's."""
        weeks, count = first_year(self.settings), len(self.settings.storages)
        nodes = max(pool.nodes for pool in self.policy.pools[:weeks])
        found = np.full((weeks, nodes, count, len(FILLINGS) + 1), np.nan)
        for t in range(weeks):
            values = self._values(t, *self._table(t))
            found[t, : len(values), :, :-1] = values.reshape(len(values), count, -1)
        today = self._values(0, *todays_volumes(self.settings))
        found[0, : len(today), :, -1] = today
        return found

    @cached_property
    def measured(self) -> Floats | None:
        """The errors, shaped as a reading, if two were made and no usual iteration since."""
        training, iterations = self.policy.training, self.policy.iterations
        readings = training.refinement.readings
        if len(readings) < 2 or training.refinement.iteration != iterations + bool(training.trials):
            return None
        # Late passes move the values little, so the comparison is with half the work.
        now, before = readings[-1], readings[(len(readings) - 1) // 2]
        if training.refinement.exact:
            return 0.0 * np.abs(now)
        sizes = _sizes(now)
        changes = np.abs(now - before) / sizes
        share = _rounded_off(self.settings)[:, None] / len(readings) ** _DECAY
        unresolved = share * _steps(now[..., :-1]) / sizes[..., :-1]
        pooled = np.hypot(_MARGIN * _pooled(changes[..., :-1]), unresolved)
        nearest = nearest_filling(todays_volumes(self.settings)[0][0] / capacities(self.settings))
        today = pooled[:, :, np.arange(len(nearest)), nearest, None]
        pooled = np.concatenate([pooled, today], axis=3)
        return sizes * (np.maximum(pooled, changes) + _ROUNDING)

    def _rough(self, t: int, volumes: Floats, own: np.ndarray) -> Floats:
        """By node and point. All reservoirs move together, as a small one's value follows the
        volume of a large one far more than its own."""
        values, top = self._values(t, volumes, own), capacities(self.settings)
        if t >= weeks_with_cuts(self.settings):
            return 0.0 * np.abs(values)
        if not self.policy.pools[t].counts.all():
            return np.nan * values
        errors = np.zeros(values.shape)
        for reach in _REACHES:
            # Where one cut spans the neighbours, it shows nothing, so the search goes further.
            flat = errors <= _ROUNDING * np.abs(values)
            if not len(points := np.flatnonzero(flat.any(axis=0))):
                break
            for way in (-1, 1):
                moved = np.clip(volumes[points] + way * reach * top, 0, top)
                apart = np.abs(self._values(t, moved, own[points]) - values[:, points])
                errors[:, points] = np.maximum(errors[:, points], apart * flat[:, points])
        return errors

    def of_week(self, t: int) -> Floats:
        """By node, and point of the table."""
        if self.measured is None or t >= len(self.measured):
            return self._rough(t, *self._table(t))
        errors = self.measured[t, : self.policy.pools[t].nodes, :, :-1]
        return errors.reshape(len(errors), -1)

    @cached_property
    def _of_weeks(self) -> list[Floats]:
        return [self.of_week(t) for t in range(self.policy.stages if self.settings.storages else 0)]

    def of_today(self) -> Floats:
        """By reservoir, of the mean over the first week's nodes."""
        chance = self.forecast.weeks[0].transition[0]
        if self.measured is None:
            return chance @ self._rough(0, *todays_volumes(self.settings))
        return chance @ self.measured[0, : len(chance), :, -1]

    @cached_property
    def percent(self) -> float:
        """What the target is on: the error of today's values, or if that is more, the one that
        most of the first year's keep within, between 10 and 90 % full. NaN without cuts."""
        if self._given:
            return 0.0
        if self.measured is None:
            values = self.reading()
            errors = np.full(values.shape, np.nan)
            for week, rough in zip(errors, self._of_weeks, strict=False):
                week[: len(rough), :, :-1] = rough.reshape(len(rough), values.shape[2], -1)
        else:
            values, errors = self.policy.training.refinement.readings[-1], self.measured
        sizes, chance = _sizes(values), self.forecast.weeks[0].transition[0]
        inner = (errors / sizes)[..., 1:-2][np.isfinite(values[..., 1:-2])]
        today = self.of_today() / (chance @ sizes[0, : len(chance), :, -1])
        return float(100 * np.max([np.percentile(inner, SHARE), *today]))

    @property
    def _given(self) -> bool:
        """Whether there are no water values but the end values of the case."""
        return not (first_year(self.settings) and self.settings.storages)

    def is_within(self, percent: float) -> bool:
        """A rough estimate shows nothing."""
        return self._given or (self.measured is not None and self.percent <= percent)

    def table(self) -> pd.DataFrame:
        table = water_values(self.settings, self.forecast, self.policy)
        own = np.repeat(np.arange(len(self.settings.storages)), len(FILLINGS))
        errors = [per_mwh(self.settings, each, own).ravel() for each in self._of_weeks]
        return table.assign(**{ERROR: np.concatenate([np.zeros(0), *errors])})

    def now(self) -> dict[str, dict[str, Any]]:
        """At the end of the first week, at the start volumes, and on average over its nodes."""
        settings, chance = self.settings, self.forecast.weeks[0].transition[0]
        if not settings.storages:
            return {}
        volumes, own = todays_volumes(settings)
        above, below = (chance @ self._values(0, volumes, own, side) for side in (1, -1))
        columns = {
            "volume_mm3": volumes[0],
            "value_per_mm3": above,
            "value_per_mwh": per_mwh(settings, above, own),
            ERROR: per_mwh(settings, self.of_today(), own),
            "below_per_mwh": per_mwh(settings, below, own),
        }
        return {
            name: {key: column[k] for key, column in columns.items()}
            for k, name in enumerate(settings.storages)
        }

    def summary(self) -> dict[str, Any]:
        refinement, measured = self.policy.training.refinement, self.measured
        kind = "estimate"
        if self._given:
            kind = "exact"
        elif measured is None:
            kind = "rough estimate"
        elif refinement.exact:
            kind = "exact"
        return {
            "percent": self.percent,
            "kind": kind,
            "measured_stages": 0 if measured is None else len(measured),
            "passes": len(refinement.readings),
        }
