"""Case files: TOML settings, and the series that they name."""

import tempfile
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sddp import examples
from sddp.engine.training.size import check_memory
from sddp.errors import InputError, suggest
from sddp.files.cases.dated import CaseFile, Period, repeated_dates, with_dated_values
from sddp.files.cases.end_policy import with_end_cuts
from sddp.files.cases.forecasts import fitted_scenarios, read_inflow_forecast
from sddp.files.cases.monthly import read_monthly_inflow
from sddp.files.cases.pri_prices import pri_scenarios
from sddp.files.cases.start_volumes import at_most_full, with_start_volumes
from sddp.files.exchange.prodrisk.pri import is_pri
from sddp.files.text import read_text
from sddp.files.validation import explain_syntax, located, validate
from sddp.mediumterm.case import Case, FittedCase
from sddp.mediumterm.history import History, Weeks, in_weeks
from sddp.mediumterm.horizon import Horizon
from sddp.mediumterm.joint import overlap_notes
from sddp.mediumterm.settings import FORMAT_VERSION, CaseSettings
from sddp.mediumterm.size import least_size, size_keys
from sddp.system.dates import minute_of
from sddp.system.schema import WEEKS, PlaceError
from sddp.system.sources import SeriesFile
from sddp.version import newer_format

MAX_CASE_BYTES = 10 * 2**20


class _Reader:
    """Reads the series of one case, and puts the case's own place before any complaint."""

    def __init__(self, settings: CaseSettings, file: CaseFile) -> None:
        self.settings, self.file = settings, file
        self.path, self.notes, self.error = file.path, file.notes, file.error

    def weeks(self, source: SeriesFile, *keys: str) -> list[Weeks]:
        zone, currency = self.settings.horizon.timezone, self.settings.currency
        columns = self.file.columns(source, zone, keys, currency=currency)
        return [in_weeks(series, zone) for series in columns]

    def whole_year(self, weeks: Weeks, *keys: str) -> Weeks:
        lacking = sorted(set(range(WEEKS)) - set(weeks.season.tolist()))
        if lacking:
            cause = f"a whole year is needed, and the series has no week {lacking[0] + 1}"
            raise self.error(keys, cause)
        return weeks

    def together(self, columns: list[Weeks], *keys: str) -> Weeks:
        """By week and column, in the weeks that all the columns cover."""
        common = reduce(np.intersect1d, [weeks.number for weeks in columns])
        if not len(common):
            raise self.error(keys, "there is no week that every series covers")
        return Weeks(
            np.stack([w.values[np.isin(w.number, common)] for w in columns], axis=1), common
        )

    def inflow(self) -> Weeks | None:
        columns, settings = [], self.settings
        sources: dict[tuple[str, ...], SeriesFile] = {
            ("inflow", "series", name): source for name, source in settings.inflow.series.items()
        }
        sources |= {
            ("wind", n, "history"): f.history for n, f in settings.wind.items() if f.history
        }
        for keys, source in sources.items():
            weeks = self.whole_year(self.weeks(source, *keys)[0], *keys)
            means = weeks.values.mean(axis=1)
            if means.min() < 0 and self.settings.inflow.model == "multiplicative":
                k = means.argmin()
                when = f"week {weeks.season[k] + 1} of {weeks.year[k]}"
                cure = 'Mend it, or set inflow.model = "additive"'
                raise self.error(keys, f"the {keys[0]} is negative in {when}. {cure}")
            columns.append(Weeks(means, weeks.number))
        if not columns:
            return None
        place = ("inflow", "series") if len(sources) == len(settings.inflow.series) else ("wind",)
        inflow = self.whole_year(self.together(columns, *place), *place)
        lost = max(len(weeks.number) for weeks in columns) - len(inflow.number)
        if lost > WEEKS and place == ("wind",):
            self.notes.append(f"{lost} weeks are left out, which inflow and wind do not share.")
        for keys, mean in zip(sources, inflow.values.mean(axis=0), strict=True):
            if not mean > 0:
                raise self.error(keys, "its mean is not above zero")
        return inflow

    def prices(self) -> Weeks | None:
        market, currency = self.settings.market, self.settings.currency
        if market.scenarios:
            keys = "energy_market", "scenarios"
            if is_pri(self.path.parent / market.scenarios.file[0]):
                weeks, names = pri_scenarios(market.scenarios, currency, self.file, keys)
            else:
                horizon = self.settings.horizon
                columns = self.file.columns(
                    market.scenarios, horizon.timezone, keys, True, currency
                )
                each = [in_weeks(series, horizon.timezone, horizon.start) for series in columns]
                weeks = replace(self.together(each, *keys), dated=columns[0].attrs["dated"])
                names = [series.attrs["name"] for series in columns]
            return fitted_scenarios(weeks, names, self.settings, self.file)
        if market.history:
            keys = "energy_market", "history"
            if is_pri(self.path.parent / market.history.file[0]):
                raise self.error(keys, "a PRI file holds scenarios, so write scenarios for history")
            return self.whole_year(self.together(self.weeks(market.history, *keys), *keys), *keys)
        return None

    def reserve_prices(self) -> Weeks | None:
        market, keys = self.settings.reserve_market, ("reserve_market", "history")
        if market is None or market.history is None:
            return None
        return self.whole_year(self.weeks(market.history, *keys)[0], *keys)

    def demand(self) -> Weeks | None:
        columns = []
        for name, area in self.settings.areas.items():
            keys = "areas", name, "demand_history"
            if area.demand_history:
                columns.append(self.whole_year(self.weeks(area.demand_history, *keys)[0], *keys))
        return self.whole_year(self.together(columns, "areas"), "areas") if columns else None


def merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The table with the changes laid over it. A change to None removes the key."""
    result = dict(table)
    for key, value in changes.items():
        if isinstance(value, Mapping):
            value = merged(result[key] if isinstance(result.get(key), dict) else {}, value)
        result[key] = list(value) if isinstance(value, tuple) else value
    return {key: value for key, value in result.items() if value is not None}


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    text = unicodedata.normalize("NFC", read_text(path, MAX_CASE_BYTES))
    try:
        return tomllib.loads(text), text
    except tomllib.TOMLDecodeError as error:
        raise InputError(explain_syntax(path, text, error)) from None
    except RecursionError:
        raise InputError(f"{path}: its tables or lists are nested too deeply") from None


def check_version(table: Mapping[str, Any], newest: int, path: Path, text: str) -> None:
    if cause := newer_format(table.get("format_version"), newest):
        raise InputError(located(path, text, ("format_version",), cause))


def period_of(table: Mapping[str, Any], file: CaseFile) -> Period | None:
    """That of a weekly case's stages, if it has dates."""
    given = table.get("horizon", {})
    if isinstance(given, dict):  # The blocks' shares may be series, which need the period.
        given = {key: value for key, value in given.items() if key != "block_shares"}
    return Period.of_stages(validate(Horizon, given, file.path, file.text, ("horizon",)))


def _week_53_in_the_cycle(horizon: Horizon) -> list[str]:
    return [
        f"The last {WEEKS} weeks repeat for ever, so they have no week 53: from {day} on, each "
        "has the inflow and the seasonal values of the next week."
        for day in (horizon.dates or [])[1 - WEEKS :]
        if day.isocalendar().week > WEEKS
    ]


def _settings(given: Mapping[str, Any], file: CaseFile) -> CaseSettings:
    """With the values of seasonal series and of start volumes in place of their files."""
    try:
        period = period_of(given, file)
    except InputError:
        validate(CaseSettings, dict(given), file.path, file.text)  # It names every fault at once.
        raise
    table = at_most_full(with_dated_values(CaseSettings, given, file, period), file)
    settings = validate(CaseSettings, table, file.path, file.text)
    if period and (first := settings.horizon.cycle_start):
        file.note(*repeated_dates(CaseSettings, given, replace(period, first=minute_of(first))))
        file.note(*_week_53_in_the_cycle(settings.horizon))
    if settings.start_volumes:
        table = with_start_volumes(table, settings, file, period)
        settings = validate(CaseSettings, table, file.path, file.text)
    file.note(*settings.doubts())
    return settings


def read_case(
    path: Path, table: Mapping[str, Any], text: str, changes: Mapping[str, Any] | None = None
) -> FittedCase:
    """From the parsed `text` of the file at `path`."""
    if "model" in table:
        cause = "this is a short-term case. Solve it with `sddp schedule`"
        raise InputError(located(path, text, ("model",), cause))
    table = merged({"name": path.stem, **table}, changes or {})
    check_version(table, FORMAT_VERSION, path, text)
    file = CaseFile(path, text)
    settings = _settings(table, file)
    reader = _Reader(settings, file)
    inflow = read_monthly_inflow(settings, file) if settings.horizon.monthly else reader.inflow()
    series = inflow, reader.prices(), reader.reserve_prices()
    history = History(*series, file.notes, reader.demand(), read_inflow_forecast(settings, file))
    history.notes.extend(overlap_notes(history) if settings.joint_prices else [])
    try:
        check_memory([least_size(settings, history)], size_keys(settings))
        case = FittedCase.fit(settings, history)
    except PlaceError as error:
        raise file.error(error.keys, error) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        return with_end_cuts(case, path.parent)
    except PlaceError as error:
        raise file.error(error.keys, str(error)) from None


@contextmanager
def _example_file(name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path, shown = examples.copy_example(name, folder), f"the example {name}"
        try:
            yield path
        except InputError as error:
            # The folder is gone by the time that anyone reads this.
            error.args = (str(error).replace(str(path), shown).replace(folder, shown),)
            raise


@contextmanager
def case_file(case: str | PathLike[str], folder: Path = Path()) -> Iterator[Path]:
    """The TOML file of a path from `folder`, of a folder, or else of a built-in example's name."""
    path = folder / case
    inside = sorted(path.glob("*.toml")) if path.is_dir() else []
    if not (inside or path.is_file()) and str(case) in examples.names():
        with _example_file(str(case)) as path:
            yield path
        return
    if len(inside) > 1 and path / "case.toml" not in inside:
        hint = suggest("", [file.name for file in inside])
        raise InputError(f"{path}: this folder holds several cases. {hint}")
    if not path.exists() and not path.suffix and len(Path(case).parts) == 1:
        hint = suggest(str(case), examples.names())
        raise InputError(f"{path}: there is no such file or example. {hint}")
    yield path / "case.toml" if len(inside) > 1 else next(iter(inside), path)


def load_case(case: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read and check a TOML case, or a built-in example by name.

    `changes` are laid over the file's tables, as in `{"horizon": {"weeks": 52}}`.
    """
    with case_file(case) as path:
        return Case(read_case(path, *read_toml(path), changes))
