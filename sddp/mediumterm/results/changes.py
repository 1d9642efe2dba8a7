"""How the water values of one run differ from those of another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sddp.engine.policy import PolicyCore
from sddp.mediumterm.accuracy.errors import ERROR, Accuracy
from sddp.mediumterm.results.weeks import same_weeks, stage_weeks
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import VOLUME, capacities
from sddp.mediumterm.watervalues import FILLINGS, nearest_filling, per_mwh, usual_state, values_at
from sddp.mediumterm.weeks import Forecast
from solvers.jit import Floats, Ints

NOW_COLUMNS = [
    *("reservoir", "volume_before_mm3", "volume_after_mm3", "before_per_mm3", "after_per_mm3"),
    *("before_per_mwh", "after_per_mwh", "change_per_mwh", "change_percent"),
    *("from_week_and_volume_per_mwh", "from_the_rest_per_mwh", ERROR),
]


@dataclass(frozen=True)
class Trained:
    """A case with its policy."""

    settings: CaseSettings
    forecast: Forecast
    policy: PolicyCore

    @property
    def start(self) -> Floats:
        return np.array([self.settings.reservoirs[n].start_volume for n in self.settings.storages])

    def index(self, names: list[str]) -> Ints:
        return np.array([self.settings.storages.index(name) for name in names], np.int32)

    def values(self, t: int, others: Floats, own: Ints, volume: Floats) -> Floats:
        """Per Mm3 at the end of stage t, of reservoir own[k] at volume[k], with the rest at
        `others`. It is the mean over the price nodes, and NaN above a capacity."""
        top = capacities(self.settings)
        volumes = np.tile(others, (len(own), 1))
        volumes[np.arange(len(own)), own] = volume
        found = values_at(
            self.settings, self.forecast, self.policy, t, np.minimum(volumes, top), own
        )
        mean = self.forecast.lattice.chances()[t] @ found
        return np.where(volume <= top[own] * (1 + 1e-9), mean, np.nan)

    def curves(self, t: int, own: Ints, volume: Floats) -> Floats:
        """As the table of water values has them, with the other reservoirs as usual."""
        usual = usual_state(self.settings, self.forecast, self.policy, t)[VOLUME]
        return self.values(t, usual, own, volume)

    @cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.settings, self.forecast, self.policy)

    def errors_now(self, own: Ints) -> Floats:
        """Per MWh. NaN unless training measured them."""
        if self.accuracy.measured is None:
            return np.full(len(own), np.nan)
        return per_mwh(self.settings, self.accuracy.of_today()[own], own)

    def errors(self, t: int, own: Ints, volume: Floats) -> Floats:
        """As `errors_now`, of `curves`. Each is that of the table's nearest volume."""
        if self.accuracy.measured is None or t >= len(self.accuracy.measured):
            return np.full(len(own), np.nan)
        mean = self.forecast.lattice.chances()[t] @ self.accuracy.of_week(t)
        nearest = nearest_filling(volume / capacities(self.settings)[own])
        return per_mwh(self.settings, mean.reshape(-1, len(FILLINGS))[own, nearest], own)


def shared_storages(old: CaseSettings, new: CaseSettings) -> list[str]:
    return [name for name in new.storages if name in old.storages]


def _percent(before: Floats, after: Floats) -> Floats:
    """Of a value that is next to nothing, a change in percent would be noise."""
    return 100 * (after - before) / np.where(np.abs(before) > 1.0, np.abs(before), np.nan)


def change_now(old: Trained, new: Trained) -> pd.DataFrame:
    """Each run's values in its own first week and at its own start volumes, and the change.

    The old policy, asked about the new week and volumes, splits the change in two.
    """
    names = shared_storages(old.settings, new.settings)
    if not names:
        return pd.DataFrame(columns=NOW_COLUMNS)
    was, now = old.index(names), new.index(names)
    before = old.values(0, old.start, was, old.start[was])
    after = new.values(0, new.start, now, new.start[now])
    foreseen = np.full(len(names), np.nan)
    same = same_weeks(old.settings.horizon, new.settings.horizon).get(0)
    if same is not None:
        volumes = old.start
        volumes[was] = new.start[now]
        foreseen = old.values(same, volumes, was, volumes[was])
    first, middle = (per_mwh(old.settings, values, was) for values in (before, foreseen))
    last = per_mwh(new.settings, after, now)
    columns = [names, old.start[was], new.start[now], before, after, first, last, last - first]
    columns += [_percent(before, after), middle - first, last - middle]
    columns.append(old.errors_now(was) + new.errors_now(now))
    return pd.DataFrame(dict(zip(NOW_COLUMNS, columns, strict=True)))


def change_by_week(old: Trained, new: Trained, weeks: int | None = None) -> pd.DataFrame:
    """For those of the new run's first `weeks` that both have, at the new run's table volumes."""
    names = np.repeat(shared_storages(old.settings, new.settings), len(FILLINGS)).tolist()
    was, now = old.index(names), new.index(names)
    volume = np.resize(FILLINGS, len(names)) * capacities(new.settings)[now]
    pairs = same_weeks(old.settings.horizon, new.settings.horizon) if names else {}
    pairs = {t: s for t, s in pairs.items() if weeks is None or t < weeks}
    shape = len(pairs), len(names)
    before = np.reshape([old.curves(s, was, volume) for s in pairs.values()], shape)
    after = np.reshape([new.curves(t, now, volume) for t in pairs], shape)
    first, last = per_mwh(old.settings, before, was), per_mwh(new.settings, after, now)
    errors = [old.errors(s, was, volume) + new.errors(t, now, volume) for t, s in pairs.items()]
    stages = stage_weeks(new.settings.horizon).iloc[list(pairs)]
    stages = stages.assign(stage_before=np.array(list(pairs.values()), int) + 1)
    table = stages.merge(pd.DataFrame({"reservoir": names, "volume_mm3": volume}), how="cross")
    values = {
        "before_per_mm3": before,
        "after_per_mm3": after,
        "before_per_mwh": first,
        "after_per_mwh": last,
        "change_per_mwh": last - first,
        "change_percent": _percent(before, after),
        ERROR: np.reshape(errors, shape),
    }
    return table.assign(**{name: each.ravel() for name, each in values.items()})
