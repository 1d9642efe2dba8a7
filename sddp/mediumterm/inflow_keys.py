"""The tables of a medium-term case that describe its inflow: its past, and what lies ahead."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sddp.system.schema import Amount, PlaceError, Table, weeks_of
from sddp.system.sources import SeriesFile


class InflowSeries(SeriesFile):
    unit: Literal["m3s"] | None = None
    """Set it to "m3s" if the series is a flow in m³/s. A reservoir that names the series and has no
    `inflow_mm3_per_year` then gets that flow unscaled."""


class InflowForecast(SeriesFile):
    """It governs its series from the start for as long as it lasts, and the fitted model goes on
    from there. A table with several columns is an ensemble, unless `column` names one."""

    unit: Literal["percent"] | None = None
    """With "percent", it is in percent of each week's normal, and not in the series' own unit."""
    spread_percent: Annotated[float, Field(ge=0, le=100)] = 100.0
    """How much of the fitted model's spread lies around a single forecast. With 0 it is certain."""


def _check_weeks(span: str) -> str:
    weeks_of(span)
    return span


def _check_month(text: str) -> str:
    if not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", text):
        raise ValueError(f"'{text}' is not a month; write it like 2021-10")
    return text


class Snow(Table):
    """It changes the next spring flood of its series. Give `percent` or `melt_mm3`."""

    percent: Amount | None = None
    """Of the date's normal snow, which feeds what the flood has above the year's other weeks."""
    melt_mm3: Amount | None = None
    """The inflow that is expected in the melt weeks that are left, to all reservoirs that follow
    the series."""
    melt_weeks: Annotated[str, AfterValidator(_check_weeks)] | None = None
    """Such as "16-28". Unless given, the weeks around the highest normal of weeks 10 to 30 that lie
    above the year's mean."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.percent is None) == (self.melt_mm3 is None):
            raise PlaceError("give exactly one of percent and melt_mm3")
        return self


class Autoregression(Table):
    """The [inflow model of monthly stages](monthly.md#inflow), which is fitted month by month."""

    order: int = Field(1, ge=0, le=12)
    """How many months the inflow remembers. With 0 the months are independent."""
    groups: Annotated[int, Field(ge=1)] | None = None
    """Series that are wet and dry together share their memory, in so many groups. Each group is
    `order` states. Unless given, each series has its own, up to 8."""
    past_percent: Amount | None = None
    """The inflow before the start, in percent of normal. Unless given, it is the history's if that
    reaches to the start, and else normal."""
    first_month: Annotated[str, AfterValidator(_check_month)] | None = None
    """A month of the history, such as "2021-10". The first stage then has its inflow for certain,
    and the months before it as its past."""


class Inflow(Table):
    series: dict[str, InflowSeries] = {}
    """Histories of a year or more, by a name of your choice. Without any, inflow is constant."""
    model: Literal["multiplicative", "additive"] = "multiplicative"
    """How the noise enters: "multiplicative" or "additive". The additive model can give a negative
    inflow, which [penalty water](mathematics.md#inflow) covers."""
    memory: bool = False
    """Give each series [a slow state](weather.md#inflow), so that sums over seasons and years vary
    as in its history. It needs 8 years of history and the multiplicative model."""
    outcomes: int = Field(8, ge=1, le=200)
    """How many inflow outcomes each stage has."""
    last_week_percent: Amount | dict[str, Amount] = 100.0
    """The inflow of the week before the first, in percent of normal; or one for each series."""
    forecast: dict[str, InflowForecast] = {}
    """By the name of a series. It needs `horizon.start`."""
    autoregression: Autoregression | None = None
    snow: dict[str, Snow] = {}
    """By the name of a series."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.memory and self.model != "multiplicative":
            raise PlaceError('it needs model = "multiplicative"', "memory")
        return self
