"""The stages of a horizon as weeks of the calendar: labelling them, and matching two horizons."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np
import pandas as pd

from sddp.mediumterm.horizon import Horizon
from sddp.system.schema import WEEKS
from solvers.jit import Ints

_MOST_SPANS, _MOST_YEARS = 5, 3


def stage_weeks(horizon: Horizon) -> pd.DataFrame:
    """By stage: its first day, which is empty without `horizon.start`, and its ISO week or
    its month."""
    dates = horizon.dates
    weeks = [day.isocalendar().week for day in dates] if dates else horizon.seasons + 1
    weeks = [day.month for day in dates] if dates and horizon.monthly else weeks
    days = np.array(dates if dates else ["NaT"] * horizon.weeks, "datetime64[s]")
    stages = np.arange(1, horizon.weeks + 1)
    return pd.DataFrame({"stage": stages, "date": days, horizon.period: weeks})


def stage_years(horizon: Horizon) -> Ints:
    """Each stage's ISO year. Without dates they are counted from 1."""
    weeks = stage_weeks(horizon)
    if horizon.monthly:
        return weeks["date"].dt.year.to_numpy(np.int32)
    if horizon.start:
        return weeks["date"].dt.isocalendar()["year"].to_numpy(np.int32)
    return 1 + np.cumsum(np.diff(weeks["week"], prepend=0) < 0, dtype=np.int32)


def _spans(weeks: list[int], period: str) -> str:
    runs = [list(run) for _, run in groupby(enumerate(weeks), lambda at: at[1] - at[0])]
    if len(runs) > _MOST_SPANS:
        return f"{len(weeks)} of the {period}s {weeks[0]}-{weeks[-1]}"
    spans = (f"{run[0][1]}" + (f"-{run[-1][1]}" if len(run) > 1 else "") for run in runs)
    return f"{period}{'s' * (len(weeks) > 1)} {', '.join(spans)}"


def name_weeks(horizon: Horizon, stages: Iterable[int]) -> str:
    """Such as "weeks 18-22, 30 of 2027 and week 20 of 2028", for rising stages counted from 0."""
    weeks, years = stage_weeks(horizon)[horizon.period].tolist(), stage_years(horizon).tolist()
    texts = []
    for year, own in groupby(stages, years.__getitem__):
        text = _spans([weeks[t] for t in own], horizon.period)
        if horizon.start:
            text += f" of {year}"
        elif years[-1] > 1:
            text += f" of year {year}"
        texts.append(text)
    if (more := len(texts) - _MOST_YEARS) > 1:
        texts[_MOST_YEARS:] = [f"{more} later years"]
    return " and ".join(texts)


def same_weeks(old: Horizon, new: Horizon) -> dict[int, int]:
    """For each new stage, from 0, the old stage that is the same week of the same year.

    Where either has no dates, the years are those that put the two starts nearest to each other.
    """
    if old.period != new.period:
        return {}
    old_weeks, new_weeks = (stage_weeks(each)[each.period].tolist() for each in (old, new))
    old_years, new_years = stage_years(old), stage_years(new)
    known = {key: t for t, key in enumerate(zip(old_years.tolist(), old_weeks, strict=True))}
    shifts = [0]
    if not (old.start and new.start):
        laps = sorted((0, 1, -1), key=lambda lap: abs(new_weeks[0] + WEEKS * lap - old_weeks[0]))
        shifts = [old_years[0] - new_years[0] + lap for lap in laps]
    for shift in shifts:
        keys = zip((new_years + shift).tolist(), new_weeks, strict=True)
        if pairs := {t: known[key] for t, key in enumerate(keys) if key in known}:
            return pairs
    return {}
