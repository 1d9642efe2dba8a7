"""What the tables of a case have in common: strict keys, and values that follow the seasons."""

import re
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from sddp.errors import suggest
from sddp.system.dates import MINUTES_PER_WEEK, Ranges, is_dated, label, moment_at, parse_range
from solvers.jit import Floats

WEEKS = 52
HOURS_PER_WEEK = 168
MM3_PER_M3S_HOUR = 0.0036
MW_PER_M3S_AT_1_KWH_PER_M3 = 3.6
MWH_PER_MM3_AT_1_KWH_PER_M3 = 1000.0
LARGEST = 1e12

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
    )


class PlaceError(ValueError):
    """A check of several keys failed. `keys` lead from the table that raised it to the culprit."""

    def __init__(self, cause: str, *keys: str | int) -> None:
        super().__init__(cause)
        self.keys = keys


def check_names(names: Any, known: Any, kind: str, *keys: str) -> None:
    """Each of `names`, which stand in the table at `keys`, must be a known part."""
    for name in names:
        if name not in known:
            place = (*keys, name) if isinstance(names, dict) else keys
            raise PlaceError(f"there is no {kind} '{name}'. {suggest(name, known)}", *place)


def check_visible(table: Table, *kinds: str) -> None:
    """The names under each of these keys must be fit to show."""
    for kind in kinds:
        for name in getattr(table, kind):
            if not name.strip() or not name.isprintable():
                raise PlaceError("a name must be one line of visible text", kind, name)


def weeks_of(span: str) -> list[int]:
    """The weeks of a span such as "44-3", from 0."""
    match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", span)
    if not match or not all(1 <= int(week) <= WEEKS for week in match.groups() if week):
        raise PlaceError(f'weeks are written as "20" or "18-39", from 1 to {WEEKS}', span)
    first, last = int(match[1]), int(match[2] or match[1])
    return [(first - 1 + k) % WEEKS for k in range((last - first) % WEEKS + 1)]


def _range_of(key: str) -> tuple[int, int]:
    try:
        return parse_range(key)
    except ValueError as error:
        raise PlaceError(str(error), key) from None


def _check_spans(value: Any) -> Any:
    keys = list(value) if isinstance(value, dict) else []
    if not all(isinstance(key, str) for key in keys):
        raise PlaceError('its keys must be text, such as "18-39" or "2027-03-08/2027-03-28"')
    taken: dict[int, str] = {}
    for span in (key for key in keys if not is_dated(key)):
        for week in weeks_of(span):
            if taken.setdefault(week, span) != span:
                raise PlaceError(f'week {week + 1} is also in "{taken[week]}"', span)
    ranges = sorted((*_range_of(key), key) for key in keys if is_dated(key))
    for (_, end, earlier), (first, _, key) in pairwise(ranges):
        if first < end:
            raise PlaceError(f'{label(first)} is also in "{earlier}"', key)
    return value


SPANS = BeforeValidator(_check_spans)
"""It marks a seasonal key: a number, or a table by weeks of every year and by dated ranges, which
go before the weeks. Loading a case turns a series into dated ranges."""
Seasonal = Annotated[Amount | dict[str, Amount], SPANS]
SeasonalNumber = Annotated[Number | dict[str, Number], SPANS]


class Blocks(Table):
    """A value that differs between the load blocks of a month."""

    blocks: list[Seasonal] = Field(min_length=1)
    """One for each block."""


def _form(value: Any) -> str:
    by_block = isinstance(value, Blocks) or (isinstance(value, dict) and "blocks" in value)
    return "by block" if by_block else "in all blocks"


ByBlock = Annotated[
    Annotated[Seasonal, Tag("in all blocks")] | Annotated[Blocks, Tag("by block")],
    Discriminator(_form),
]


def by_week(value: ByBlock | None, otherwise: float) -> Floats:
    """A value for each week of any year, with `otherwise` where none is given.

    Dated ranges are left out, so a stage reads its values through its `Steps`.
    """
    weeks = np.full(WEEKS, float(value if isinstance(value, float | int) else otherwise))
    for span, amount in value.items() if isinstance(value, dict) else ():
        if not is_dated(span):
            weeks[weeks_of(span)] = amount
    return weeks


def all_values(value: ByBlock | None, otherwise: float) -> Floats:
    """Every value that it takes at some time."""
    if isinstance(value, Blocks):
        return np.concatenate([all_values(each, otherwise) for each in value.blocks])
    return np.append(by_week(value, otherwise), Ranges.of(value).values)


def check_order(
    low: Seasonal | None, high: Seasonal | None, top: float, low_key: str, high_name: str
) -> None:
    """`low` must never be above `high`, nor above `top`, which holds where `high` has no value."""
    least, most = by_week(low, 0.0), np.minimum(by_week(high, top), top)
    for week in np.flatnonzero(least > most)[:1]:
        when = f" in week {week + 1}" if np.ptp(least) or (most != most[0]).any() else ""
        raise PlaceError(f"{least[week]:g} is above {high_name}, {most[week]:g}{when}", low_key)
    lows, highs = Ranges.of(low), Ranges.of(high)
    if not (lows or highs):
        return
    edges = np.concatenate([lows.first, lows.end, highs.first, highs.end])
    # A value can change only at an edge of a range, or on a Monday. 1970 began on a Thursday.
    mondays = np.arange(edges.min() // MINUTES_PER_WEEK, edges.max() // MINUTES_PER_WEEK + 1)
    minutes = np.union1d(edges, mondays * MINUTES_PER_WEEK + MINUTES_PER_WEEK * 4 // 7)
    weeks = [min(moment_at(minute).isocalendar().week, WEEKS) - 1 for minute in minutes]
    spans = np.column_stack([minutes, minutes + 1])
    least, most = lows.over(least[weeks], spans), np.minimum(highs.over(most[weeks], spans), top)
    for k in np.flatnonzero(least > most)[:1]:
        cause = f"{least[k]:g} is above {high_name}, {most[k]:g}, on {label(minutes[k])}"
        raise PlaceError(cause, low_key)


def one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value
