"""Where the times and the values are in a table, whichever way it is laid out."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sddp.errors import suggest
from sddp.files import clock
from sddp.files.cells import Cells
from sddp.files.clock import DAY, Stamps
from sddp.files.numbers import CellError, is_missing, is_number, parse_numbers
from sddp.files.text import fold
from sddp.system.sources import SeriesFile
from solvers.jit import Floats, Longs

_Result = TypeVar("_Result")
_TITLE_ROWS = 200
_YEAR = re.compile(r"(18|19|20|21)\d\d")
_ROLES = {
    "year": r"(iso.?)?(years?|yr|år|aar|jahr|vuosi)",
    "month": r"months?|mnd|måned|maaned|månad|monat",
    "day": r"days?|dag|tag",
    "week": r"(iso.?)?(weeks?|uke|uge|vecka|woche|kw|wk)([ _.]?(no|nr|num|number)\.?)?",
    "hour": r"(hours?|hr|h|time|timer?|timme|tid|klokke\w*|kl\.?|stunde|uhrzeit"
    r"|period\w*|quarter|interval|mtu)"
    r"([ _.]?(no|nr|num|number|ending|of.day|utc|local|cet|\(.*\)))?",
    "minute": r"minutes?|min|minutt",
    "serial": r"(date|dato|datum|time|tid|epoch|unix).*",
}


@dataclass(frozen=True)
class Readings:
    """Values with their clock times, in the file's order."""

    stamps: Stamps
    values: Floats
    row: Longs
    heading: str
    """Of the time column, which may name a time zone."""
    elapsed: bool = False
    """Whether the seconds count real time from midnight, and not the clock's."""
    by_day: bool = False
    """Whether a row held a whole day, so that the clock changes had no room."""


def _holds_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if any(map(clock.is_date, filled)):
        return len(row) > 1 and any(
            is_number(c) or is_missing(c) for c in row if not clock.is_date(c)
        )
    return len(filled) > 1 and all(map(is_number, filled[:2]))


class Sheet:
    """A table's header, and its rows of data that pass the filter."""

    def __init__(self, cells: Cells, source: SeriesFile) -> None:
        self.cells, self.source = cells, source
        top = self._find_header()
        self.top, self.header = top, cells.rows[top] if top >= 0 else []
        self.keys = [fold(name).lstrip("# ") for name in self.header]
        self.index = self._data_rows()
        self.rows = [cells.rows[k] for k in self.index]
        self.width = max(len(self.header), max(map(len, self.rows[:100])))
        for name, value in source.where.items():
            self._filter(name, value)

    def _find_header(self) -> int:
        rows = self.cells.rows[:_TITLE_ROWS]
        data = [_holds_data(row) and not row[0].startswith("#") for row in rows] + [True]
        first = next(k for k in range(len(data)) if all(data[k : k + 2]))
        if first == len(rows):
            raise self.cells.error(None, "found no rows that hold a time and a number")
        wanted = fold(self.source.column or "")
        named = [k for k in range(first) if wanted and wanted in map(fold, rows[k])]
        widths = [sum(map(bool, row)) for row in rows[:first]]
        wide = [k for k in range(first) if widths[k] == max(widths)]
        # Of a row of names with a row of units below it, the names come first.
        while len(wide) > 1 and wide[-2] == wide[-1] - 1 and not _has_time_name(rows[wide[-1]]):
            wide.pop()
        named = [k for k in named if widths[k] > 1 or not rows[k][0]] or named
        return (named or wide or [-1])[-1]

    def _data_rows(self) -> list[int]:
        """Without units under the header, comments, repeated headers and notes at the end."""
        rows = self.cells.rows
        index = [
            k
            for k in range(self.top + 1, len(rows))
            if rows[k][0][:1] != "#" and rows[k] != self.header
        ]
        first = next(
            k
            for k, row in enumerate(index)
            if _holds_data(rows[row]) or any(map(clock.is_date, rows[row][:1]))
        )
        dated = [c for c, cell in enumerate(rows[index[first]]) if clock.is_date(cell)]
        lead = dated[0] if dated else next(c for c, cell in enumerate(rows[index[first]]) if cell)

        def is_note(row: list[str]) -> bool:
            cell = row[lead] if lead < len(row) else ""
            return not (cell[:1].isdigit() or clock.is_date(cell))

        last = len(index)
        while is_note(rows[index[last - 1]]):
            last -= 1
        return index[first:last]

    def find(self, name: str) -> int:
        found = [c for c, key in enumerate(self.keys) if key == fold(name)]
        found = [c for c in found if self.header[c] == name] or found
        if len(found) > 1:
            raise self.cells.error(self.top, f"{len(found)} columns are named '{name}'")
        if not found:
            names = [name for name in self.header if name]
            hint = suggest(name, names) if names else "The file has no header, so leave column out."
            raise self.cells.error(
                self.top if names else None, f"there is no column '{name}'. {hint}"
            )
        return found[0]

    def column(self, c: int, count: int | None = None) -> list[str]:
        return [row[c] if c < len(row) else "" for row in self.rows[:count]]

    def _filter(self, name: str, value: str) -> None:
        cells = self.column(self.find(name))
        same = {cell: fold(cell) == fold(value) for cell in set(cells)}
        if not any(same.values()):
            raise self.cells.error(
                None, f"no row has {name} = '{value}'. {suggest(value, sorted(same))}"
            )
        self.index = [k for k, cell in zip(self.index, cells, strict=True) if same[cell]]
        self.rows = [self.cells.rows[k] for k in self.index]

    def attempt(self, parse: Callable[[], _Result]) -> _Result:
        """Parse the cells of one column, and name the line of one that is wrong."""
        try:
            return parse()
        except CellError as error:
            row = None if error.index is None else self.index[error.index % len(self.index)]
            raise self.cells.error(row, str(error)) from None

    def numbers(self, columns: Sequence[int]) -> Floats:
        """By row and column."""
        for k, row in zip(self.index, self.rows, strict=True):
            if self.header and any(row[len(self.header) :]):
                cause = f"it has {len(row)} cells, but the header {len(self.header)}"
                raise self.cells.error(k, f"{cause}. A decimal comma may be cutting numbers in two")
        cells = [cell for c in columns for cell in self.column(c)]
        near = (cell for row in self.rows[:200] for cell in row if not clock.is_date(cell))
        values = self.attempt(
            lambda: parse_numbers(cells, self.source.decimal, self.cells.separator, near)
        )
        return values.reshape(len(columns), -1).T

    def integers(self, c: int) -> Longs:
        values = self.numbers([c])[:, 0]
        for k in np.flatnonzero((values != values.round()) | (np.abs(values) > 1e6))[:1]:
            raise self.cells.error(self.index[k], f"'{self.column(c)[k]}' is not a whole number")
        return values.astype(np.int64)

    def role(self, role: str) -> int | None:
        return next((c for c, key in enumerate(self.keys) if re.fullmatch(_ROLES[role], key)), None)

    def heading(self, c: int) -> str:
        return self.header[c] if c < len(self.header) else ""

    def distinguishing_column(self, first: int, second: int) -> tuple[str, str] | None:
        """A column of text in which two rows differ, and the first row's value in it."""
        pairs = zip(self.header, self.cells.rows[first], self.cells.rows[second], strict=False)
        differing = [
            (name, a) for name, a, b in pairs if a != b and not (is_number(a) or is_missing(a))
        ]
        return next(((name, a) for name, a in differing if not clock.is_date(a)), None)


def _has_time_name(row: list[str]) -> bool:
    return any(re.fullmatch(pattern, fold(cell)) for cell in row for pattern in _ROLES.values())


def _on_days(sheet: Sheet, days: list[int | None], what: str) -> Stamps:
    if None in days:
        raise sheet.cells.error(sheet.index[days.index(None)], f"there is no such {what}")
    return Stamps(np.array(days), np.zeros(len(days), np.int64), np.full(len(days), np.nan))


def _dates(sheet: Sheet) -> tuple[Stamps, list[int]] | None:
    """The dates of the rows, with any time in the same cells, and the columns they are in."""
    dated = [c for c, cell in enumerate(sheet.rows[0]) if clock.is_date(cell)]
    dated = [c for c in dated if fold(sheet.heading(c)) != fold(sheet.source.column or "\0")]
    if sheet.source.time_column:
        dated = [sheet.find(sheet.source.time_column), *dated]
    elif dated:
        # Prefer the start of an interval, and a time that needs no time zone.
        ends = [
            c
            for c in dated
            if re.search(r"(\b|_)(end|to|til|slutt|stop|bis)(\b|_)", fold(sheet.heading(c)))
        ]
        first = [c for c in dated if c not in ends][:2] or dated
        dated = [next((c for c in first if "utc" in fold(sheet.heading(c))), first[0]), *dated]
    if dated:
        order = sheet.source.date_order
        return sheet.attempt(lambda: clock.parse_stamps(sheet.column(dated[0]), order)), dated
    year, month, day, week, serial = map(sheet.role, ("year", "month", "day", "week", "serial"))
    if year is not None and month is not None and day is not None:
        dates = zip(*(sheet.integers(c).tolist() for c in (year, month, day)), strict=True)
        return _on_days(sheet, [clock.day_number(*date) for date in dates], "date"), [
            year,
            month,
            day,
        ]
    if year is not None and week is not None:
        weeks = zip(sheet.integers(year).tolist(), sheet.integers(week).tolist(), strict=True)
        return _on_days(sheet, [clock.week_number(*each) for each in weeks], "ISO week"), [
            year,
            week,
        ]
    if serial is not None and is_number(sheet.column(serial, 1)[0]):
        count = sheet.numbers([serial])[:, 0]
        spreadsheet, unix = (
            ((count > 10_000) & (count < 100_000)).all(),
            ((count > 1e8) & (count < 5e9)).all(),
        )
        if spreadsheet or unix:
            seconds = count if unix else np.round((count - 25569) * 1440) * 60
            return Stamps(
                *np.divmod(seconds.astype(np.int64), DAY),
                np.full(len(count), 0.0 if unix else np.nan),
            ), [serial]
    return None


def _hour_column(sheet: Sheet, stamps: Stamps, used: list[int]) -> int | None:
    """The column with the time of day, if the dates have none and repeat."""
    if stamps.second.any() or len(np.unique(stamps.day)) == len(stamps.day):
        return None
    wanted = fold(sheet.source.column or "\0")
    others = [c for c in range(sheet.width) if c not in used and fold(sheet.heading(c)) != wanted]
    others = [
        c
        for c in others
        if clock.parse_clock(sheet.column(c, 1)[0], True) or is_number(sheet.column(c, 1)[0])
    ]
    named = [c for c in others if re.fullmatch(_ROLES["hour"], fold(sheet.heading(c)))]
    return next(
        iter(named or [c for c in others if re.search(r"\d\D*[:-]\D*\d", sheet.column(c, 1)[0])]),
        None,
    )


def _with_hours(sheet: Sheet, stamps: Stamps, c: int) -> tuple[Stamps, bool]:
    """The stamps with the times of column c, and whether those count elapsed time."""
    cells = sheet.column(c)
    if all(cell.isdecimal() for cell in set(cells)):
        count, minute = sheet.integers(c), sheet.role("minute")
        from_one = count.min() > 0
        if from_one and count.max() < 24 and len(np.unique(stamps.day)) == 1:
            raise sheet.cells.error(
                sheet.index[0], "the hours of one part of a day may count from 0 or from 1"
            )
        step = next((s for s in (3600, 1800, 900, 300) if count.max() * s <= DAY + 3600), None)
        if step is not None:
            second = (count - from_one) * step + (
                0 if minute is None else 60 * sheet.integers(minute)
            )
            # Counted hours never repeat or jump at a clock change, but the clock's hours do.
            steps = np.abs(np.diff(count))[np.diff(stamps.day) == 0]
            _, per_day = np.unique(stamps.day, return_counts=True)
            uneven = len(set(per_day[1:-1])) > 1 or second.max() >= DAY
            return replace(stamps, second=second), bool(uneven and (steps == 1).all())
    known = {cell: clock.parse_clock(cell, interval="+" not in cell) for cell in set(cells)}
    for k, cell in enumerate(cells):
        if known[cell] is None:
            raise sheet.cells.error(sheet.index[k], f"'{cell:.40}' is not a time of day")
    second, offset = np.array([known[cell] for cell in cells]).T
    return Stamps(stamps.day, second.astype(np.int64), offset), False


def _numbered(sheet: Sheet, prefix: str, used: list[int]) -> dict[int, int]:
    """The columns whose heading is a number after an optional prefix."""
    matches = {
        c: re.fullmatch(rf"(?:{prefix})?[ ._]?(\d{{1,4}})", key) for c, key in enumerate(sheet.keys)
    }
    return {c: int(match[1]) for c, match in matches.items() if match and c not in used}


def _times_of_day(sheet: Sheet, used: list[int]) -> dict[int, int]:
    """The seconds after midnight of each column, if a row is a whole day."""
    keys = {
        c: re.sub(r"^(hour|hr|h|time|kl)[ ._]?|[ab]$", "", key)
        for c, key in enumerate(sheet.keys)
        if c not in used
    }
    counts = {c: int(key) for c, key in keys.items() if key.isdecimal()}
    first, size = min(counts.values(), default=9), len(set(counts.values()))
    if first <= 1 and size in (24, 48, 96) and max(counts.values()) == first + size - 1:
        return {c: (count - first) * DAY // size for c, count in counts.items()}
    times = {
        c: found[0]
        for c, key in keys.items()
        if c not in counts and (found := clock.parse_clock(key, True))
    }
    size = len(set(times.values()))
    if size not in (24, 48, 96):
        return {}
    ending = min(times.values()) > 0
    return {c: second - ending * DAY // size for c, second in times.items()}


def _year_tables(sheet: Sheet) -> list[Readings]:
    """One row a year with weeks or days across, or one column a year with weeks down."""
    lead = next(c for c, cell in enumerate(sheet.rows[0]) if cell)
    across, down = _numbered(sheet, "w|week|uke|u|d|day|dag", [lead]), sheet.column(lead)
    years_down = all(_YEAR.fullmatch(cell) for cell in down)
    years_across = across and all(_YEAR.fullmatch(str(n)) for n in across.values())
    if not (years_down and len(across) in (52, 53, 365, 366)) and not (
        years_across and len(down) in (52, 53, 365, 366)
    ):
        raise sheet.cells.error(
            sheet.index[0],
            "found no dates: a column of them, a year and a week, or a year in each row",
        )
    values, rows = (
        sheet.numbers(list(across)),
        np.repeat(sheet.index, len(across)).reshape(-1, len(across)),
    )
    labels = np.broadcast_arrays(sheet.integers(lead)[:, None], np.array(list(across.values())))
    year, count = labels if years_down else labels[::-1]
    order = np.lexsort((count.ravel(), year.ravel()))
    weekly, days = count.max() <= 53, []
    for y, n in zip(year.ravel()[order].tolist(), count.ravel()[order].tolist(), strict=True):
        first, after = clock.day_number(y, 1, 1) or 0, clock.day_number(y + 1, 1, 1) or 0
        days.append(
            clock.week_number(y, n) if weekly else first + n - 1 if first + n <= after else None
        )
    kept = order[[day is not None for day in days]]
    day, values, rows = (
        np.array([d for d in days if d is not None]),
        values.ravel()[kept],
        rows.ravel()[kept],
    )
    # A table of 52 weeks or 365 days has no room for the odd one, which then repeats its neighbour.
    step = 7 if weekly else 1
    if count.max() in (52, 365):
        odd = np.flatnonzero(np.diff(day) == 2 * step)
        day, values, rows = (
            np.insert(a, odd + 1, a[odd] + more)
            for a, more in ((day, step), (values, 0), (rows, 0))
        )
    return [Readings(Stamps(day, 0 * day, np.full(len(day), np.nan)), values, rows, "")]


def _value_columns(sheet: Sheet, used: list[int], every: bool) -> list[int]:
    if sheet.source.column:
        return [sheet.find(sheet.source.column)]
    filters = [sheet.find(name) for name in sheet.source.where]
    others = [c for c in range(sheet.width) if c not in used + filters]
    numeric = [c for c in others if any(map(is_number, sheet.column(c, 5000)))]
    if not numeric:
        raise sheet.cells.error(None, "found no column of numbers")
    if len(numeric) > 1 and not every:
        names = suggest("", [sheet.heading(c) or f"column {c + 1}" for c in numeric])
        raise sheet.cells.error(None, f"it has several columns of numbers, so set column. {names}")
    return numeric


def readings(sheet: Sheet, every: bool = False) -> list[Readings]:
    """The chosen column, or with `every` and no choice, each column of numbers."""
    found = _dates(sheet)
    if found is None:
        return _year_tables(sheet)
    (stamps, used), elapsed, rows = found, False, np.array(sheet.index)
    heading = sheet.heading(used[0])
    if (hour := _hour_column(sheet, stamps, used)) is not None:
        stamps, elapsed = _with_hours(sheet, stamps, hour)
        used = [*used, hour, *filter(None, [sheet.role("minute")])]
        heading = f"{heading} {sheet.heading(hour)}"
    elif (
        not sheet.source.column
        and not stamps.second.any()
        and (times := _times_of_day(sheet, used))
    ):
        order = np.argsort(stamps.day, kind="stable")
        day, second = np.broadcast_arrays(stamps.day[order, None], list(times.values()))
        values, rows = sheet.numbers(list(times))[order].ravel(), np.repeat(rows[order], len(times))
        # A second column for the doubled hour is empty on all other days.
        kept = ~(np.isnan(values) & (np.diff(second, prepend=-1).ravel() == 0))
        stamps = Stamps(day.ravel()[kept], second.ravel()[kept], np.full(kept.sum(), np.nan))
        return [Readings(stamps, values[kept], rows[kept], heading, by_day=True)]
    values = sheet.numbers(_value_columns(sheet, used, every))
    return [Readings(stamps, values[:, c], rows, heading, elapsed) for c in range(len(values[0]))]
