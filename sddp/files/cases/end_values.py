"""The value of a schedule's end water, from a stored policy, a table or constants."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from sddp.engine.cuts.cells import CONVEX_PART
from sddp.errors import InputError, suggest
from sddp.files.cases.value_table import read_value_table
from sddp.files.stored.policy import policy_path, read_policy, stored_case
from sddp.files.text import fold
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.valuation import END_SEGMENTS, end_values
from sddp.mediumterm.volume_cuts import refuse_months, volume_cuts
from sddp.mediumterm.watervalues import weeks_with_cuts
from sddp.shortterm.endvalue import EndValue, Planes
from sddp.shortterm.settings import ScheduleSettings
from sddp.system.money import other_owner_notes
from sddp.system.schema import MWH_PER_MM3_AT_1_KWH_PER_M3, WEEKS, PlaceError

_FRESH_WEEKS = 4


def _monday(settings: ScheduleSettings) -> dt.datetime:
    """The start of the horizon's first week, on the local clock."""
    start = settings.horizon.start_utc.astimezone(ZoneInfo(settings.horizon.timezone))
    return start.replace(hour=0, minute=0) - dt.timedelta(days=start.weekday())


def _week_ends(settings: ScheduleSettings) -> dict[int, float]:
    """In hours from the start: from the end of the week before it until after any look-ahead."""
    horizon, monday = settings.horizon, _monday(settings)
    span, ends = settings.span_hours(("end_value",)) or horizon.hours, dict[int, float]()
    while max(ends.values(), default=0) < span:
        end = monday + dt.timedelta(weeks=len(ends))
        ends[len(ends) - 1] = (end - horizon.start_utc) / dt.timedelta(hours=1)
    return ends


@dataclass(frozen=True)
class _Weekly:
    stages: range
    first: int
    """The stage that the horizon starts in."""
    after: Callable[[int], list[Planes]]
    """The value at the end of a stage."""
    cycle: bool = False
    """Whether the last year repeats."""
    dated: bool = False
    """Whether week 53 is a stage. Otherwise it shares that of week 52."""

    def stages_on(self, settings: ScheduleSettings, k: int) -> int:
        """How many stages k weeks from the first are."""
        if self.dated:
            return k
        weeks = range(min(k, 0), max(k, 0))
        later = (_monday(settings) + dt.timedelta(weeks=j + 1) for j in weeks)
        return int(np.sign(k)) * sum(day.isocalendar().week <= WEEKS for day in later)

    def covering(self, settings: ScheduleSettings, what: str) -> "_Weekly":
        ends, stages = _week_ends(settings), self.stages
        weeks = min(k for k, end in ends.items() if end >= settings.horizon.hours)
        last = self.first + self.stages_on(settings, weeks)
        if self.first not in stages or not (last in stages or self.cycle):
            cause = f"the {what} has the weeks {stages[0]} to {stages[-1]}, and the horizon needs"
            raise PlaceError(f"{cause} {self.first} to {last}", "end_value", "week")
        return self

    def __getitem__(self, k: int) -> list[Planes]:
        """After k more stages. The time before the first stage and after the last takes theirs."""
        stage, last = max(self.first + k, self.stages[0]), self.stages[-1]
        if stage > last:
            stage = last - (last - stage) % WEEKS * self.cycle
        return self.after(stage)


def _first_stage(settings: ScheduleSettings, start_week: int, notes: list[str]) -> int:
    season = min(_monday(settings).isocalendar().week, WEEKS)
    first = (season - min(start_week, WEEKS)) % WEEKS + 1
    if first > WEEKS // 2:
        notes.append(
            f"The policy begins in week {start_week} and the schedule in week {season}, which is "
            f"taken as its stage {first}. If the schedule comes first, set end_value.week = 1."
        )
    return first


def _first_day(case: FittedCase) -> dt.date | None:
    """Of a policy. Without `horizon.start`, only its price scenarios can tell the year."""
    horizon, prices = case.settings.horizon, case.history.prices
    if horizon.start or not (prices and prices.dated and case.settings.market.scenarios):
        return horizon.start
    for k in np.flatnonzero(prices.season == horizon.seasons[0])[:1]:
        return dt.date.fromisocalendar(int(prices.year[k]), int(prices.season[k]) + 1, 1)
    return None


def _weeks_since(settings: ScheduleSettings, day: dt.date) -> int:
    """From that day's week to the schedule's first."""
    return ((_monday(settings).date() - day).days + day.weekday()) // 7


def _stale(what: str, day: dt.date | None, age: int) -> list[str]:
    if -1 <= age <= _FRESH_WEEKS:
        return []
    when = f"{abs(age)} weeks {'before' if age > 0 else 'after'} the schedule"
    return [f"{what} begins on {day}, {when}, so the water values may be stale."]


def _policy_stage(settings: ScheduleSettings, case: FittedCase, notes: list[str]) -> int:
    """The stage that the schedule starts in. A note says if the policy is from another time."""
    horizon, day = case.settings.horizon, _first_day(case)
    age = _weeks_since(settings, day) if day else 0
    if settings.end_value.week:
        first = settings.end_value.week
    elif horizon.start and -1 <= age < horizon.weeks:
        first = max(age, 0) + 1
    else:
        first = _first_stage(settings, horizon.start_week, notes)
    notes += _stale("The policy" if horizon.start else "The policy's price forecast", day, age)
    return first


def _from_policy(settings: ScheduleSettings, path: Path, notes: list[str]) -> _Weekly:
    policy, case = read_policy(path), stored_case(policy_path(path))
    if case is None:
        raise InputError(f"{path}: it is not the policy of a hydro case, so it has no water values")
    refuse_months(case.settings)
    trained, node = case.settings, settings.end_value.price_node
    shared = np.isin(trained.storages, settings.storages)
    names = tuple(name for name in trained.storages if name in settings.storages)
    if not names:
        known = suggest("", trained.storages).replace("Choose from", "It has")
        raise InputError(f"{path}: the policy has none of the case's reservoirs. {known}")
    if trained.currency != settings.currency:
        cause = f"it is {settings.currency}, but the policy in {path} is in {trained.currency}"
        raise PlaceError(cause, "currency")
    if others := [name for name in trained.storages if name not in names]:
        notes.append(f"The case lacks the policy's {', '.join(others)}, held at the start volume.")
    for name in names:
        if settings.reservoirs[name].capacity_mm3 > (top := trained.reservoirs[name].capacity_mm3):
            notes.append(f"The policy knows {name} only up to {top:g} Mm3.")
    notes += other_owner_notes(settings, trained) + [CONVEX_PART] * policy.has_cells
    first = _policy_stage(settings, case, notes)
    held = np.array([trained.reservoirs[name].start_volume for name in others])

    @cache
    def after(week: int) -> list[Planes]:
        forecast = case.forecast
        if node and node > (nodes := len(forecast.weeks[week - 1].level)):
            cause = f"there is no node {node} in the policy's week {week}, which has {nodes}"
            raise PlaceError(cause, "end_value", "price_node")
        if week <= weeks_with_cuts(trained):
            cuts = volume_cuts(case, policy, week, node, selected=False)
            slope = cuts.water_value
            intercept = cuts.rhs - (slope * cuts.reference).sum(axis=1) + slope[:, ~shared] @ held
            return [Planes(names, intercept, slope[:, shared])]
        # The last week has no cuts, but the end values that the policy was trained with.
        filling = (np.arange(END_SEGMENTS) + 0.5) / END_SEGMENTS
        last, parts = node - 1 if node else forecast.usual_node(week - 1), []
        if given := forecast.end_cuts:
            slope = given.slope[last]
            intercept = given.intercept[last] + slope[:, ~shared] @ held
            parts.append(Planes(names, intercept, slope[:, shared]))
        values = end_values(trained, forecast)[last].clip(0)
        return parts + [
            Planes.from_table(name, filling * trained.reservoirs[name].capacity_mm3, own)
            for name, own in zip(trained.storages, values, strict=True)
            if name in names
        ]

    cycle, dated = trained.horizon.steady_state, trained.horizon.start is not None
    weekly = _Weekly(range(1, policy.stages + 1), first, after, cycle, dated)
    return weekly.covering(settings, "policy")


def _table_planes(
    settings: ScheduleSettings, name: str, rows: pd.DataFrame, notes: list[str]
) -> Planes:
    if "value_per_mm3" in rows:
        values = rows["value_per_mm3"].to_numpy()
    else:
        values = rows["value_per_mwh"].to_numpy() * _mwh_per_mm3(settings, name)
    falling = isotonic_regression(values, increasing=False).x
    note = f"The table's water values of {name} rise with the volume, and were levelled."
    if not np.allclose(falling, values, rtol=1e-6) and note not in notes:
        notes.append(note)
    return Planes.from_table(name, rows["volume_mm3"].to_numpy(), falling)


def _from_table(settings: ScheduleSettings, path: Path, notes: list[str]) -> _Weekly:
    given, place = settings.end_value, ("end_value", "table")
    try:
        table = read_value_table(path, settings.storages).sort_values("volume_mm3", kind="stable")
    except InputError as error:
        raise PlaceError(str(error), *place) from None
    # A name that a spreadsheet would run is written with an apostrophe before it.
    known = {fold(mark + name): name for mark in ("'", "") for name in settings.storages}
    table["name"] = [known.get(fold(name)) for name in table["reservoir"]]
    others = list(table["reservoir"][table["name"].isna()].unique())
    if table["name"].isna().all():
        hint = suggest(others[0], settings.storages)
        raise PlaceError(f"{path} has none of the case's reservoirs. {hint}", *place)
    if others:
        notes.append(f"{path.name}: the case has no storage named {', '.join(others)}.")
    if given.price_node is None and table["price_node"].nunique() > 1:
        notes.append(f"{path.name}: its middle price node is used, as no price_node is given.")

    def after(stage: int) -> list[Planes]:
        rows, parts = table[table["stage"] == stage], []
        nodes = np.unique(rows["price_node"])
        node = given.price_node or (nodes[(len(nodes) - 1) // 2] if len(nodes) else 1)
        for name in table["name"].dropna().unique():
            if not len(own := rows[(rows["name"] == name) & (rows["price_node"] == node)]):
                cause = f"{path} has no rows for '{name}' at stage {stage}, price node {node:g}"
                raise PlaceError(cause, *place)
            parts.append(_table_planes(settings, name, own, notes))
        return parts

    stages = range(int(table["stage"].min()), int(table["stage"].max()) + 1)
    first, dated = given.week, "date" in table
    if dated:
        day = table.loc[table["stage"].idxmin(), "date"]
        age = _weeks_since(settings, day)
        notes += _stale(path.name, day, age)
        if first is None and -1 <= age < len(stages):
            first = stages[max(age, 0)]
    if len(stages) == 1:
        return _Weekly(stages, stages[0], after)
    if first is None:
        cause = f"{path} has the stages {stages[0]} to {stages[-1]}"
        cause += ", none with the schedule's date" if dated else ""
        raise PlaceError(f"{cause}, so give week: the one that the horizon starts in", "end_value")
    return _Weekly(stages, first, after, dated=dated).covering(settings, "table")


def _mwh_per_mm3(settings: ScheduleSettings, name: str) -> float:
    return MWH_PER_MM3_AT_1_KWH_PER_M3 * settings.energy_to_sea[name]


def _constant(settings: ScheduleSettings, name: str) -> float | None:
    own, given = settings.reservoirs[name].end_value_per_mwh, settings.end_value
    price, energy = given.price_per_mwh if own is None else own, _mwh_per_mm3(settings, name)
    if name in given.per_mm3:
        return given.per_mm3[name]
    return None if price is None and energy else (price or 0.0) * energy


def read_end_value(
    settings: ScheduleSettings, folder: Path, policy: Path | None, notes: list[str], needed: bool
) -> EndValue:
    """Unless `needed`, a reservoir without a value gets a note, as a policy may be given later."""
    ends, table = _week_ends(settings), settings.end_value.table
    sources: dict[str, _Weekly] = {}
    if policy is not None:
        sources["policy"] = _from_policy(settings, policy, notes)
    if table is not None:
        sources["table"] = _from_table(settings, folder / table, notes)
    parts, used, left = [list[Planes]() for _ in ends], [], list(settings.storages)
    for source, weekly in sources.items():
        stages = (weekly[weekly.stages_on(settings, k)] for k in ends)
        weeks = [[each for each in stage if each.reservoirs[0] in left] for stage in stages]
        for part, week in zip(parts, weeks, strict=True):
            part += week
        used += [source] * bool(weeks[0])
        left = [name for name in left if not any(name in each.reservoirs for each in weeks[0])]
    values = {name: _constant(settings, name) for name in left}
    if lacking := ", ".join(f"'{name}'" for name, value in values.items() if value is None):
        cause = f"water left in {lacking} has no value"
        if needed:
            raise PlaceError(f"the {cause}. Give a policy, a table or price_per_mwh", "end_value")
        notes.append(f"The {cause}, so the schedule needs --policy.")
    for part in parts:
        part += [Planes.constant(name, value or 0.0) for name, value in values.items()]
    start = {name: settings.reservoirs[name].start_volume for name in settings.storages}
    source = " and ".join(used + ["constants"] * bool(values)) or "none"
    if not used:
        return EndValue(np.zeros(1), parts[:1], start, source)
    return EndValue(np.array(list(ends.values())), parts, start, source, sources[used[0]].first)
