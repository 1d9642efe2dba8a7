"""Series by the quarter of an hour, and the errors of past wind forecasts."""

import datetime as dt
import math
from collections.abc import Mapping

import numpy as np
from scipy.interpolate import CubicSpline

from sddp.shortterm.settings import Horizon
from sddp.system.schema import PlaceError
from sddp.system.sources import Values
from solvers.jit import Floats

_DAY = 24 * 60
_QUARTER = 15
_FEWEST_DAYS = 2


def by_quarter(series: Values, most: float = math.inf) -> Values:
    """Longer steps are split along a spline that keeps the mean of each, from 0 to `most`.

    Load and wind do not jump on the hour. A fit to hourly steps would copy their jumps as steep
    ramps, and so would the errors of an hourly forecast.
    """
    parts, rest = divmod(series.step_minutes, _QUARTER)
    if rest or parts == 1:
        return series
    values = np.clip(series.values, 0, most)
    energy = CubicSpline(np.arange(len(values) + 1), np.append(0.0, (values - values[0]).cumsum()))
    split = values[0] + parts * np.diff(energy(np.arange(parts * len(values) + 1) / parts))
    # Cutting off what swings beyond a bound would change the mean, so the swing is shrunk.
    swing = split.reshape(-1, parts) - values[:, None]
    room = np.where(swing < 0, values[:, None], most - values[:, None])
    share = (room / np.maximum(np.abs(swing), 1e-12)).min(axis=1).clip(0, 1)
    split = (values[:, None] + share[:, None] * swing).ravel()
    return series.model_copy(update={"values": split.tolist(), "step_minutes": _QUARTER})


def _span(series: Values, horizon: Horizon) -> tuple[int, int]:
    """In minutes from the horizon's start."""
    first = ((series.start or horizon.start_utc) - horizon.start_utc) // dt.timedelta(minutes=1)
    return first, first + len(series.values) * series.step_minutes


def forecast_errors(
    pasts: Mapping[str, tuple[Values, Values]], horizon: Horizon, known_hours: int
) -> Floats:
    """Output less forecast, by day, farm and the shortest step of the series.

    A day is the horizon's uncertain hours, moved by a whole number of days. Days that overlap
    those hours are left out, so the scenarios cannot know what happened.
    """
    series = [by_quarter(each) for pair in pasts.values() for each in pair]
    step = math.gcd(horizon.step_minutes, *(each.step_minutes for each in series))
    begins, ends = zip(*(_span(each, horizon) for each in series), strict=True)
    first, last = 60 * known_hours, 60 * horizon.hours
    shifts = _DAY * np.arange(-((first - max(begins)) // _DAY), (min(ends) - last) // _DAY + 1)
    shifts = shifts[np.abs(shifts) >= last - first]
    if len(shifts) < _FEWEST_DAYS:
        cause = (
            f"the past forecasts and outputs have {len(shifts)} whole day(s) in common outside "
            f"the horizon, and {_FEWEST_DAYS} are needed"
        )
        raise PlaceError(cause, "wind", next(iter(pasts)), "past_output_mw")
    minutes = shifts[:, None] + np.arange(first, last, step)
    values = [
        np.array(each.values)[(minutes - begin) // each.step_minutes]
        for each, begin in zip(series, begins, strict=True)
    ]
    return np.stack(values[1::2], axis=1) - np.stack(values[::2], axis=1)
