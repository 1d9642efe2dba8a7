"""What the tables of a case have in common: strict keys, and values that follow the seasons."""

import re
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from sddp.errors import suggest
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

    def __init__(self, cause: str, *keys: str) -> None:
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


def _weeks_of(span: str) -> list[int]:
    match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", span)
    if not match or not all(1 <= int(week) <= WEEKS for week in match.groups() if week):
        raise PlaceError(f'weeks are written as "20" or "18-39", from 1 to {WEEKS}', span)
    first, last = int(match[1]), int(match[2] or match[1])
    return [(first - 1 + k) % WEEKS for k in range((last - first) % WEEKS + 1)]


def _check_spans(value: Any) -> Any:
    taken: dict[int, str] = {}
    for span in value if isinstance(value, dict) else ():
        for week in _weeks_of(span):
            if taken.setdefault(week, span) != span:
                raise PlaceError(f'week {week + 1} is also in "{taken[week]}"', span)
    return value


Seasonal = Annotated[Amount | dict[str, Amount], BeforeValidator(_check_spans)]
SeasonalNumber = Annotated[Number | dict[str, Number], BeforeValidator(_check_spans)]


def by_week(value: float | dict[str, float] | None, otherwise: float) -> Floats:
    """A value for each week of the year, with `otherwise` where none is given."""
    weeks = np.full(WEEKS, float(value if isinstance(value, float | int) else otherwise))
    for span, amount in value.items() if isinstance(value, dict) else ():
        weeks[_weeks_of(span)] = amount
    return weeks


def one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value
