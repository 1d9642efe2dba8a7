"""Where the time series of a case come from."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field

from sddp.system.schema import Number, Table, one_or_more


def check_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone; write it like Europe/Oslo or UTC") from None
    return name


Timezone = Annotated[str, AfterValidator(check_timezone)]


class SeriesFile(Table):
    """A time series in a CSV, text or xlsx file. Only what the file leaves open must be given."""

    file: Annotated[list[str], BeforeValidator(one_or_more)] = Field(min_length=1)
    """A path from the case file's folder, or a list of files that follow each other."""
    column: str | None = None
    """Leave it out if there is only one, or if a row holds a whole day or year."""
    where: dict[str, str] = {}
    """Use only the rows with these values, such as `{ Area = "NO2" }`."""
    timezone: Timezone | None = None
    """Of clock times that do not state their own."""
    time_column: str | None = None
    """Which of several columns of times to use."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """For dates such as 01/02/2024."""
    decimal: Literal[".", ","] | None = None
    """For numbers such as 1,234."""
    encoding: str | None = None
    """Such as "cp1252"."""
    sheet: str | None = None
    """In a workbook."""
    fill_gaps: bool = False
    """Interpolate missing values in a straight line, instead of refusing them."""
    factor: Number = 1.0
    """Multiplies every value, to change its unit or currency."""
