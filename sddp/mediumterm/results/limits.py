"""Which soft limits a simulation broke: where, in which weeks, and on what share of its paths."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sddp.mediumterm.horizon import Horizon
from sddp.mediumterm.results.weeks import name_weeks, stage_weeks
from sddp.mediumterm.settings import CaseSettings
from sddp.system.parts import Reservoir
from sddp.system.schema import MM3_PER_M3S_HOUR, Seasonal
from sddp.system.steps import Steps
from solvers.jit import Floats

_NOTICED = 1e-6
_MOST_WARNINGS = 3
_RELAXED = "Only the linear model allows it: see detail.commitment and sddp simulate --detailed."


@dataclass(frozen=True)
class Rule:
    """A kind of soft limit."""

    what: str
    unit: str = "Mm3"
    adds_up: bool = True
    """Whether the weeks' amounts are summed, as of a flow. Otherwise the worst week counts."""
    warning: str = "The {what} of {name} was broken"
    remark: str = "Its penalty is in the water values."


@dataclass(frozen=True)
class Limit:
    rule: Rule
    name: str
    """Of the reservoir, station or waterway that has the limit."""
    reservoir: str
    """Where its water comes from."""

    def __str__(self) -> str:
        source = f" below {self.reservoir}" if self.reservoir != self.name else ""
        return self.rule.warning.format(what=self.rule.what, name=self.name + source)


_MINIMUM_VOLUME = Rule("minimum volume", adds_up=False)
# The rule, the parts that may have it, its key, and the record that is held against it.
_MINIMA = (
    (_MINIMUM_VOLUME, "reservoirs", "min_volume_mm3", "volume_mm3"),
    (Rule("minimum bypass"), "reservoirs", "min_bypass_m3s", "bypass_m3s"),
    (Rule("minimum outflow"), "reservoirs", "min_outflow_m3s", "outflow_m3s"),
    (Rule("minimum discharge"), "stations", "min_discharge_m3s", "discharge_m3s"),
    (Rule("minimum flow"), "waterways", "min_flow_m3s", "waterway_m3s"),
)
# Records that hold each week's breach as it is, by part. A case has only those that it needs.
_RECORDED = {
    "early_spill_mm3": (
        Rule("spill only when full", warning="{name} spilled while not full", remark=_RELAXED),
        "reservoirs",
    ),
    "early_release_mm3": (Rule("no-release level", remark=_RELAXED), "reservoirs"),
    "level_change_excess_m": (Rule("limit on level change", "m", adds_up=False), "reservoirs"),
    **{
        f"{kind}_{record}": (rule, f"{kind}s")
        for kind in ("reservoir", "station", "waterway")
        for record, rule in (
            ("excess_flow_mm3", Rule("maximum flow")),
            ("excess_ramp_m3s", Rule("ramping limit", "m3/s", adds_up=False)),
        )
    },
}


class Seasons:
    """Seasonal keys by stage and block, as the model reads them. Past blocks have NaN."""

    def __init__(self, horizon: Horizon) -> None:
        parts = [horizon.steps(t) for t in range(horizon.weeks)]
        hours, weeks = (np.concatenate([getattr(s, k) for s in parts]) for k in ("hours", "week"))
        spans = [steps.spans for steps in parts if steps.spans is not None]
        self._steps = Steps(hours, weeks, np.concatenate(spans) if spans else None)
        self._live = horizon.stage_hours > 0

    def _by_block(self, values: Floats) -> Floats:
        table = np.full(self._live.shape, np.nan)
        table[self._live] = values
        return table

    def minimum_flow(self, value: Seasonal | None) -> Floats:
        return self._by_block(self._steps.limit(value, 0.0))

    def minimum_volume(self, value: Seasonal | None) -> Floats:
        return self._by_block(self._steps.highest(value, 0.0))

    def release_volume(self, reservoir: Reservoir) -> Floats:
        return self._by_block(reservoir.release_volume(self._steps))

    def maximum_volume(self, value: Seasonal | None) -> Floats:
        return self._by_block(self._steps.lowest(value, np.inf))


def by_station(settings: CaseSettings, by_intake: Floats) -> Floats:
    """Sums the third axis, which has an element for each reservoir that a station draws from."""
    intakes = [len(station.sources) for station in settings.stations.values()]
    return np.add.reduceat(by_intake, np.cumsum(intakes) - intakes, axis=2)


def _limits(settings: CaseSettings, rule: Rule, parts: str) -> list[Limit]:
    """One for each part of a kind."""
    sources = {
        "reservoirs": {name: name for name in settings.reservoirs},
        "stations": {name: " and ".join(part.sources) for name, part in settings.stations.items()},
        "waterways": {name: part.source for name, part in settings.waterways.items()},
    }
    return [Limit(rule, name, source) for name, source in sources[parts].items()]


def _breaches(
    settings: CaseSettings, seasons: Seasons, records: Mapping[str, Floats]
) -> Iterator[tuple[Limit, Floats]]:
    """Each soft limit, and by how much it is missed, by path and stage."""
    mm3_per_m3s = MM3_PER_M3S_HOUR * settings.horizon.stage_hours
    for rule, parts, key, record in _MINIMA:
        given = [getattr(part, key) for part in getattr(settings, parts).values()]
        if not any(given):
            continue
        values = by_station(settings, records[record]) if parts == "stations" else records[record]
        for k, limit in enumerate(_limits(settings, rule, parts)):
            if given[k] and rule is _MINIMUM_VOLUME:
                lack = seasons.minimum_volume(given[k]) - values[:, :, k]
                yield limit, np.fmax(lack, 0.0).max(axis=2)
            elif given[k]:
                lack = seasons.minimum_flow(given[k]) - values[:, :, k]
                yield limit, (np.fmax(lack, 0.0) * mm3_per_m3s).sum(axis=2)
    for record, (rule, parts) in _RECORDED.items():
        if record in records:
            by_part = np.moveaxis(np.nan_to_num(records[record]), 2, 0)
            yield from zip(_limits(settings, rule, parts), by_part, strict=True)


@dataclass
class _Tally:
    amounts: list[float]
    """Of each path that breaks the limit."""
    weekly_paths: Floats
    weekly_sum: Floats
    weekly_worst: Floats


@dataclass(frozen=True)
class Breaches:
    """Of so many paths. Each limit's amounts are by path that breaks it, and week."""

    paths: int
    amounts: list[tuple[Limit, Floats]]


class BrokenLimits:
    """Counts the breaches as the paths go by."""

    def __init__(self, settings: CaseSettings) -> None:
        self._settings, self._seasons, self._paths = settings, Seasons(settings.horizon), 0
        self._tallies: dict[Limit, _Tally] = {}

    def add(self, records: Mapping[str, Floats]) -> "BrokenLimits":
        return self.book(self.breaches(records))

    def breaches(self, records: Mapping[str, Floats]) -> Breaches:
        broken = []
        for limit, found in _breaches(self._settings, self._seasons, records):
            amounts = np.where(found > _NOTICED, found, 0.0)
            broken.append((limit, amounts[amounts.any(axis=1)]))
        return Breaches(len(records["objective"]), broken)

    def book(self, breaches: Breaches) -> "BrokenLimits":
        self._paths += breaches.paths
        for limit, amounts in breaches.amounts:
            tally = self._tallies.setdefault(limit, _Tally([], *np.zeros((3, amounts.shape[1]))))
            # Path by path, so that the sums do not depend on how the ranks divided them.
            for path in amounts:
                tally.amounts.append(path.sum() if limit.rule.adds_up else path.max())
                tally.weekly_paths += path > 0
                tally.weekly_sum += path
                tally.weekly_worst = np.maximum(tally.weekly_worst, path)
        return self

    def _broken(self) -> list[tuple[Limit, _Tally]]:
        """The largest first."""
        broken = [pair for pair in self._tallies.items() if pair[1].amounts]
        return sorted(broken, key=lambda pair: -sum(pair[1].amounts))

    def summary(self) -> list[dict[str, Any]]:
        """A row for each limit that was broken. Its amounts are of the paths that break it."""
        horizon = self._settings.horizon
        return [
            {
                "limit": limit.rule.what,
                "name": limit.name,
                "reservoir": limit.reservoir,
                "weeks": name_weeks(horizon, np.flatnonzero(tally.weekly_paths).tolist()),
                "probability": len(tally.amounts) / self._paths,
                "mean_amount": float(np.mean(tally.amounts)),
                "worst_amount": float(max(tally.amounts)),
                "unit": limit.rule.unit,
            }
            for limit, tally in self._broken()
        ]

    def table(self) -> pd.DataFrame:
        """As `summary`, with a row for each week in which a limit was broken."""
        weeks = stage_weeks(self._settings.horizon)
        parts = [
            weeks.assign(
                limit=limit.rule.what,
                name=limit.name,
                reservoir=limit.reservoir,
                probability=tally.weekly_paths / self._paths,
                mean_amount=tally.weekly_sum / np.maximum(tally.weekly_paths, 1),
                worst_amount=tally.weekly_worst,
                unit=limit.rule.unit,
            )[tally.weekly_paths > 0]
            for limit, tally in self._broken()
        ]
        columns = ["limit", "name", "reservoir", *weeks]
        columns += ["probability", "mean_amount", "worst_amount", "unit"]
        if not parts:
            return pd.DataFrame(columns=columns)
        return pd.concat(parts, ignore_index=True)[columns]

    def warnings(self) -> list[str]:
        rows = list(zip(self._broken(), self.summary(), strict=True))
        warnings = [
            f"{limit} in {row['weeks']}: on {len(tally.amounts)} of {self._paths} paths "
            f"({100 * row['probability']:.3g} %), and then by {row['mean_amount']:.3g} "
            f"{row['unit']} on average. {limit.rule.remark}"
            for (limit, tally), row in rows[:_MOST_WARNINGS]
        ]
        if (more := len(rows) - _MOST_WARNINGS) > 0:
            warnings.append(
                f"Smaller breaches of {more} more limit{'s' * (more > 1)} are in the report, and "
                "under broken_limits in summary.json."
            )
        return warnings
