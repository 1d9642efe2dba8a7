"""Short-term case files: TOML settings, the series that they name, and the value of end water."""

import datetime as dt
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from sddp.errors import InputError, suggest
from sddp.files.cases.dated import CaseFile, Period, replaced, with_dated_values
from sddp.files.cases.end_values import read_end_value
from sddp.files.cases.start_volumes import at_most_full, with_start_volumes
from sddp.files.cases.weekly import case_file, check_version, merged, period_of, read_toml
from sddp.files.series.reading import MAX_VALUES, read_columns
from sddp.files.series.units import quantity_of, unit_notes
from sddp.files.validation import located, validate
from sddp.shortterm.case import ScheduleCase, find_model, model_names
from sddp.shortterm.curves import fixed_curves
from sddp.shortterm.settings import FORMAT_VERSION, Horizon, Keys, ScheduleSettings, in_utc
from sddp.system.schema import PlaceError
from sddp.system.sources import SeriesFile, Values
from sddp.system.watercourse import Watercourse
from solvers.jit import Floats, Longs

Source = str | PathLike[str]
_MINUTE = dt.timedelta(minutes=1)
_MOST_LENDERS = 10
_STAGE_KEYS = {
    "min_outflow_m3s": "Give a min_discharge_m3s or a min_bypass_m3s in its place",
    "evaporation_mm_per_day": "Allow for it in inflow_m3s",
    "surface_km2": None,
}


def is_short_term(case: Source) -> bool:
    with case_file(case) as path:
        return path.suffix.lower() == ".toml" and "model" in read_toml(path)[0]


def _series_in(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, SeriesFile | Values]]:
    if isinstance(value, SeriesFile | Values):
        yield keys, value
    elif isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            yield from _series_in(getattr(value, name), (*keys, field.alias or name))
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _series_in(item, (*keys, key))


def _cut(edges: Longs, values: Floats, settings: ScheduleSettings, keys: Keys) -> Values:
    """Equal steps from values between `edges`, which are in minutes from the horizon's start."""
    horizon, hours = settings.horizon, settings.span_hours(keys)
    first = edges[0] if hours is None else np.clip(edges[0], 0, 60 * settings.unused_hours(keys))
    last = edges[-1] if hours is None else max(round(60 * hours), first + 1)
    if edges[0] > first or edges[-1] < last:
        times = (horizon.start_utc + int(m) * _MINUTE for m in (edges[0], edges[-1], first, last))
        cause = "it covers {} to {}, and {} to {} is needed"
        raise InputError(cause.format(*(f"{time:%Y-%m-%dT%H:%MZ}" for time in times)))
    step = int(np.gcd.reduce(np.append(edges[(edges > first) & (edges < last)] - first, 60)))
    if (last - first) // step > MAX_VALUES:
        raise InputError(f"it has over {MAX_VALUES:,} steps")
    at = np.searchsorted(edges, np.arange(first, last, step), side="right") - 1
    start = horizon.start_utc + int(first) * _MINUTE if first or hours is None else None
    return Values.model_construct(values=values[at].tolist(), step_minutes=step, start=start)


def _period(table: Mapping[str, Any]) -> Period | None:
    """None if the horizon is wrong, which validating the whole case will explain."""
    given = table.get("horizon")
    if not isinstance(given, dict):
        return None
    try:
        horizon = Horizon.model_validate({k: given[k] for k in Horizon.model_fields if k in given})
    except ValidationError:
        return None
    return Period.of_hours(horizon.start_utc, horizon.hours, horizon.timezone)


def _known_volumes(table: Mapping[str, Any]) -> set[str] | None:
    """The reservoirs that a case gives a start volume, or None if it has a file for all."""
    parts = table.get("reservoirs")
    named = parts.items() if isinstance(parts, dict) else ()
    own = {name for name, part in named if isinstance(part, dict) and "start_volume_mm3" in part}
    return None if "start_volumes" in table else own


def _of_watercourse(outages: Any) -> Any:
    """Lines and thermal units are not lent, so neither are their outages."""
    if not isinstance(outages, list):
        return outages
    grid = {"line", "thermal_unit"}
    return [each for each in outages if not (isinstance(each, dict) and grid & each.keys())]


def _without_stage_keys(parts: dict[str, Any], file: CaseFile) -> dict[str, Any]:
    """Without the keys of a reservoir that only a medium-term model follows."""
    lakes = parts.get("reservoirs")
    if not (isinstance(lakes, dict) and all(isinstance(lake, dict) for lake in lakes.values())):
        return parts
    for key, cure in _STAGE_KEYS.items():
        if cure and (names := [name for name, lake in lakes.items() if key in lake]):
            file.note(f"A schedule does not follow the {key} of {', '.join(names)}. {cure}.")
    kept = {
        name: {key: value for key, value in lake.items() if key not in _STAGE_KEYS}
        for name, lake in lakes.items()
    }
    return parts | {"reservoirs": kept}


def _over(lent: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """As `merged`, but a case's outages come on top of those that it borrows."""
    table, outages = merged(lent, own), own["outages"]
    if isinstance(outages, list):
        table["outages"] = outages + [
            each for each in lent.get("outages", []) if each not in outages
        ]
    return table


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, list[str]()
        self.table, self.text = read_toml(path)
        self.file = CaseFile(path, self.text, self.notes)

    def error(self, keys: Keys, cause: object) -> InputError:
        return InputError(located(self.path, self.text, keys, str(cause)))

    def settings_class(self, table: Mapping[str, Any]) -> type[ScheduleSettings]:
        model, known = table.get("model"), model_names()
        if model is None:
            cause = f"the key 'model' is missing. {suggest('', known)}"
            raise self.error((), f"{cause} A medium-term case is trained by `sddp run`")
        if model not in known:
            raise self.error(
                ("model",), f"there is no model '{model}'. {suggest(str(model), known)}"
            )
        return find_model(model).settings

    def lent(
        self,
        other: Any,
        folder: Path,
        period: Period | None,
        known: set[str] | None,
        depth: int = 0,
    ) -> dict[str, Any]:
        """The watercourse and currency of another case, which may have them from a third.

        `known` are the reservoirs whose start volume the borrower gives, or None for all.
        """
        if not isinstance(other, str):
            return {}
        if depth == _MOST_LENDERS:
            raise InputError("the cases take their watercourses from each other in a loop")
        with case_file(other, folder) as path:
            found, text = read_toml(path)
            check_version(found, FORMAT_VERSION, path, text)
            file, also = CaseFile(path, text, self.notes), _known_volumes(found)
            both = None if known is None or also is None else known | also
            below = self.lent(found.get("watercourse"), path.parent, period, both, depth + 1)
            # A list of values counts from the lender's own start.
            own = _period(found) if "model" in found else period_of(found, file)
            needed = period.counted_as(own) if own and period else period or own
            parts = {key: found[key] for key in Watercourse.model_fields if key in found}
            parts["outages"] = _of_watercourse(parts.get("outages", []))
            if "model" not in found:
                parts = _without_stage_keys(parts, file)
            parts = at_most_full(with_dated_values(Watercourse, parts, file, needed), file)
            currency = {key: below.pop(key) for key in {"currency"} & below.keys()}
            parts = _over(below, parts)
            if "model" not in found or "start_volumes" in parts:
                course = validate(Watercourse, parts, path, text)
                if known is not None:
                    parts = with_start_volumes(parts, course, file, period, known)
        parts.pop("start_volumes", None)
        return parts | currency | {key: found[key] for key in {"currency"} & found.keys()}

    def with_watercourse(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        own = merged(self.table, changes)
        check_version(own, FORMAT_VERSION, self.path, self.text)
        period = _period(own)
        try:
            lent = self.lent(own.get("watercourse"), self.path.parent, period, _known_volumes(own))
        except InputError as error:
            raise self.error(("watercourse",), error) from None
        table = merged(merged(lent, {"name": self.path.stem, **self.table}), changes)
        table |= _over({"outages": lent.get("outages", [])}, {"outages": own.get("outages", [])})
        if "currency" in lent and lent["currency"] != table.get("currency"):
            self.notes.append(f"The watercourse's costs are in {lent['currency']}, and stay so.")
        return table

    def values(self, series: SeriesFile | Values, settings: ScheduleSettings, keys: Keys) -> Values:
        horizon, hours = settings.horizon, settings.span_hours(keys)
        if isinstance(series, SeriesFile):
            read = read_columns(series, self.path.parent, horizon.timezone)[0]
            units = unit_notes(read.attrs["unit"], series, quantity_of(keys), settings.currency)
            self.file.note(*read.attrs["notes"], *units)
            minutes = (read.index.as_unit("s").asi8 - int(horizon.start_utc.timestamp())) // 60
            edges = np.append(minutes, 2 * minutes[-1] - minutes[-2])
            return _cut(edges, read.to_numpy(), settings, keys)
        start = in_utc(series.start, horizon.timezone) if series.start else horizon.start_utc
        first, count = (start - horizon.start_utc) // _MINUTE, len(series.values)
        if series.repeat and hours is not None:
            turn = count * series.step_minutes
            first = -(-first % turn)
            count *= -((first - round(60 * hours)) // turn)
        edges = first + series.step_minutes * np.arange(count + 1)
        if hours is not None and not series.start and edges[-1] < 60 * hours:
            cause = f"its {count} values cover {edges[-1] / 60:g} hours, and {hours:g} are needed"
            raise InputError(f"{cause}. Write a profile as {{ values = [...], repeat = true }}")
        return _cut(edges, np.resize(series.values, count), settings, keys)

    def settings(self, changes: Mapping[str, Any]) -> ScheduleSettings:
        table = self.with_watercourse(changes)
        kind = self.settings_class(table)
        period, table = _period(table), at_most_full(table, self.file)
        if period:
            table = with_dated_values(kind, table, self.file, period)
        settings = validate(kind, table, self.path, self.text)
        if settings.start_volumes:
            table = with_start_volumes(table, settings, self.file, period)
            settings = validate(kind, table, self.path, self.text)
        self.file.note(*settings.doubts())
        for keys, series in _series_in(settings):
            try:
                values = self.values(series, settings, keys)
            except (InputError, PlaceError) as error:
                raise self.error(keys, error) from None
            table = replaced(table, keys, values.model_dump())
        table = merged(table, {"stations": fixed_curves(settings, self.notes)})
        return validate(kind, table, self.path, self.text)


def _assumed(settings: ScheduleSettings) -> Iterator[str]:
    """A borrowed watercourse says nothing of today, which is easy to overlook."""
    parts = settings.reservoirs if settings.watercourse else {}
    half = [n for n, part in parts.items() if part.capacity_mm3 and part.start_volume_mm3 is None]
    mean = [n for n, p in parts.items() if p.inflow_mm3_per_year and n not in settings.inflow_m3s]
    if half:
        yield f"Half full at the start, for lack of a start_volume_mm3: {', '.join(half)}."
    if mean:
        yield f"At the yearly mean inflow, for lack of an entry in inflow_m3s: {', '.join(mean)}."


def load_schedule_case(
    case: Source,
    changes: Mapping[str, Any] | None = None,
    policy: Source | None = None,
    need_end_value: bool = True,
) -> ScheduleCase[Any]:
    """Read and check a short-term case, or a built-in example by name.

    `changes` are laid over the file's tables. `policy` is a run's folder, or its policy.h5.
    """
    with case_file(case) as path:
        reader = _Reader(path)
        settings = reader.settings(changes or {})
        try:
            settings.check_series()
            stored = None if policy is None else Path(policy)
            end_value = read_end_value(settings, path.parent, stored, reader.notes, need_end_value)
        except PlaceError as error:
            raise reader.error(error.keys, error) from None
    return ScheduleCase(settings, end_value, [*reader.notes, *_assumed(settings)])


def describe_schedule_case(
    case: Source, changes: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Its main figures and the notes on it. A policy may yet give the value of its end water."""
    loaded = load_schedule_case(case, changes, need_end_value=False)
    return loaded.settings.describe() | {"notes": loaded.notes}
