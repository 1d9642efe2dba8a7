"""The inflow history of a case with monthly stages."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sddp.errors import InputError
from sddp.files.cases.dated import CaseFile
from sddp.mediumterm.history import Weeks
from sddp.mediumterm.inflow_keys import InflowSeries
from sddp.mediumterm.monthly.fitting import as_history
from sddp.mediumterm.settings import CaseSettings
from sddp.system.dates import MONTHS

_KEYS = "inflow", "series"
_LEAST_SHARE = 0.75
"""A month at either end of a series counts if it has so much of its days."""


def _monthly_means(series: pd.Series, zone: str) -> pd.Series:
    """By the month's number. Each value lasts until the next."""
    clock = series.index.tz_convert(zone).tz_localize(None).as_unit("s").asi8
    clock = np.maximum.accumulate(np.append(clock, 2 * clock[-1] - clock[-2]))
    first, last = clock[[0, -1]].astype("datetime64[s]").astype("datetime64[M]")
    months = np.arange(first, last + 2)
    edges = months.astype("datetime64[s]").astype(np.int64)
    total = np.append(0.0, np.cumsum(series.to_numpy() * np.diff(clock)))
    covered = np.diff(edges.clip(clock[0], clock[-1]))
    kept = covered >= _LEAST_SHARE * np.diff(edges)
    means = np.diff(np.interp(edges, clock, total))[kept] / covered[kept]
    return pd.Series(means, months[:-1][kept].astype(np.int64) + 1970 * MONTHS)


def _read(settings: CaseSettings, file: CaseFile) -> Iterator[tuple[str, pd.Series]]:
    """A file with a column for each of many series is read once."""
    zone, tables = settings.horizon.timezone, dict[str, dict[str, InflowSeries]]()
    for name, source in settings.inflow.series.items():
        table = source.model_dump_json(exclude={"column"}) if source.column else name
        tables.setdefault(table, {})[name] = source
    for sources in tables.values():
        headings, source = [each.column for each in sources.values()], next(iter(sources.values()))
        found = []
        if len(set(headings)) == len(headings) > 1 and not source.columns:
            together = source.model_copy(update={"column": None, "columns": headings})
            try:
                found = file.columns(together, zone, _KEYS, every=True)
            except InputError:
                found = []  # One by one, the complaint names its series.
        if len(found) != len(sources):
            found = [file.columns(each, zone, (*_KEYS, n))[0] for n, each in sources.items()]
        yield from zip(sources, found, strict=True)


def read_monthly_inflow(settings: CaseSettings, file: CaseFile) -> Weeks | None:
    """In the months that all series cover."""
    if not settings.inflow.series:
        return None
    zone = settings.horizon.timezone
    means = {name: _monthly_means(series, zone) for name, series in _read(settings, file)}
    table = pd.DataFrame(means)[list(settings.inflow.series)].dropna()
    if len(table) < MONTHS:
        cause = f"a whole year is needed, and the series have {len(table)} months in common"
        raise file.error(_KEYS, cause)
    for name, values in table.items():
        if values.min() < 0 and settings.inflow.model != "additive":
            year, month = divmod(int(values.idxmin()), MONTHS)
            cure = 'Mend it, or set inflow.model = "additive"'
            cause = f"the inflow is negative in {year}-{month + 1:02}. {cure}"
            raise file.error((*_KEYS, name), cause)
        if not values.mean() > 0:
            raise file.error((*_KEYS, name), "its mean is not above zero")
    if (lost := max(map(len, means.values())) - len(table)) > MONTHS:
        file.note(f"{lost} months are left out, which the inflow series do not share.")
    return as_history(table.to_numpy(), table.index.to_numpy())
