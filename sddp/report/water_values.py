"""The report's water values: today's, against the volume, and through the horizon."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sddp.mediumterm.accuracy.errors import ERROR, SHARE
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.results.weeks import name_weeks
from sddp.mediumterm.valuation import end_values
from sddp.mediumterm.watervalues import FILLINGS
from sddp.report.figures import COLOURS, LIMIT_COLOUR, Figure, Trace, along, line, numbers, plain
from sddp.report.layout import Section, Table
from sddp.report.weekly import WeeklyCharts
from sddp.system.schema import MWH_PER_MM3_AT_1_KWH_PER_M3
from solvers.jit import Floats

_VIRIDIS = "#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725"
_OFF_SCALE = 0.05
"""The share of the colour bar that stands for all values above the usual ones."""
_MOST_INPUTS = 12


def usual_range(values: Floats, ceiling: float = np.inf) -> tuple[float, float]:
    """The lowest and the highest value that a scale should tell apart.

    Values above `ceiling` are penalties however many they are. Of the rest, those are left out
    that lie far outside the quartiles and also far from the median.
    """
    values = values[np.isfinite(values)]
    if (values <= ceiling).any():
        values = values[values <= ceiling]
    if not values.size:
        return 0.0, 1.0
    lower, median, upper = np.percentile(values, [25, 50, 75])
    reach = max(3 * (upper - lower), 0.5 * abs(median))
    kept = values[(values >= lower - reach) & (values <= upper + reach)] if reach else values
    low, high = kept.min(), kept.max()
    # Equal values get some room, or rounding errors would fill the scale.
    room = max(0.02 * max(abs(low), abs(high), 1.0) - (high - low), 0.0) / 2
    return float(low - room), float(high + room)


def _fixed(value: float | None, digits: int, sign: str = "") -> str | None:
    if value is None or not math.isfinite(value):
        return None
    return f"{round(value, digits) + 0.0:{sign},.{digits}f}".replace(",", "\u202f")


def _band(volumes: Floats, values: Floats, errors: Floats, colour: str) -> Trace:
    """One closed shape, so that it hides with its curve."""
    red, green, blue = bytes.fromhex(colour[1:])
    outline = np.append(values + errors, (values - errors)[::-1])
    look = {"fill": "toself", "fillcolor": f"rgba({red},{green},{blue},0.25)", "hoverinfo": "skip"}
    return line(np.append(volumes, volumes[::-1]), outline, line={"width": 0}, **look)


def _about_errors(error: dict[str, Any]) -> str:
    if error.get("percent") is None:
        return ""
    if error["kind"] == "exact":
        return " The values are exact for the model."
    text = f" These values, and {SHARE} % of the first year's, are within about "
    text += f"{error['percent']:.2g} % of the model's true ones. "
    if error["kind"] == "estimate":
        return text + "That is an estimate from training, and not a bound."
    return text + "That is a rough estimate from neighbouring volumes, and not a bound."


class WaterValueCharts(WeeklyCharts):
    def __init__(self, case: FittedCase, table: pd.DataFrame, summary: dict[str, Any]) -> None:
        super().__init__(case)
        self._now = summary.get("water_values_now") or {}
        self._before = summary.get("started_from") or {}
        self._gap = summary.get("gap_percent")
        self._error = summary.get("water_value_error") or {}
        chances = np.concatenate(self.forecast.lattice.chances())
        self._values: dict[str, Floats] = {}
        """In the unit of the charts, by week and filling."""
        self._errors: dict[str, Floats] = {}
        for name, own in table.groupby("reservoir"):
            values, errors = (
                own[column].to_numpy().reshape(len(chances), -1) * chances[:, None]
                for column in ("value_per_mm3", ERROR)
            )
            starts = np.flatnonzero(np.diff(own["stage"].to_numpy()[:: len(FILLINGS)], prepend=0))
            self._values[name] = np.add.reduceat(values, starts) / self._per_mm3(name)
            self._errors[name] = np.add.reduceat(errors, starts)
        prices = [np.abs(w.price).max() + w.reserve_price.max() for w in self.forecast.weeks]
        self._highest_price = max(prices)
        self._end_values = end_values(self.settings, self.forecast).max(axis=(0, 2), initial=0.0)

    def _per_mm3(self, name: str) -> float:
        """Charts are per MWh, unless the water can make none."""
        return MWH_PER_MM3_AT_1_KWH_PER_M3 * self.settings.energy_to_sea[name] or 1.0

    def _unit(self, name: str) -> str:
        return f"{self.money}/{'MWh' if self.settings.energy_to_sea[name] else 'Mm³'}"

    def _range(self, name: str) -> tuple[float, float]:
        settings, ceiling = self.settings, np.inf
        if settings.energy_to_sea[name] and not (settings.areas or settings.joint_prices):
            end = self._end_values[settings.storages.index(name)] / self._per_mm3(name)
            # The best efficiency and a high head add a little to what the market pays.
            ceiling = 1.25 * max(self._highest_price, end)
        return usual_range(self._values[name], ceiling)

    def _has_kink(self) -> bool:
        """Whether one unit less of some reservoir's water is clearly worth more than one more."""
        known = (now for now in self._now.values() if now.get(ERROR) is not None)
        return any(now["below_per_mwh"] - now["value_per_mwh"] > now[ERROR] + 0.01 for now in known)

    def _today_row(self, name: str) -> list[Any]:
        now, capacity = self._now[name], self.settings.reservoirs[name].capacity_mm3
        row = [name, _fixed(now["value_per_mwh"], 2)]
        row += [_fixed(now[ERROR], 2)] if self._error else []
        row += [_fixed(now["below_per_mwh"], 2)] if self._has_kink() else []
        if self._before:
            change = self._before["water_values_now"].get(name, {})
            row += [
                _fixed(change.get("change_per_mwh"), 2, "+"),
                _fixed(change.get("change_percent"), 1, "+"),
                _fixed(change.get("from_week_and_volume_per_mwh"), 2, "+"),
                _fixed(change.get("from_the_rest_per_mwh"), 2, "+"),
            ]
        volume = now["volume_mm3"]
        return [
            *row,
            _fixed(now["value_per_mm3"], 0),
            _fixed(volume, 1),
            _fixed(100 * volume / capacity, 0),
            _fixed(volume * self.settings.energy_to_sea[name], 1),
        ]

    def today(self) -> Section:
        header = ["Reservoir", f"{self.money}/MWh"]
        note = f"At the end of {name_weeks(self.settings.horizon, [0])}, at the start volumes."
        if self._gap is not None:
            note += f" Training stopped at a gap of {self._gap:.2g} %."
        note += _about_errors(self._error)
        header += ["Error (±)"] if self._error else []
        if self._has_kink():
            header.append("One unit less")
            note += " A value is that of one more unit of water. At a kink, one less costs more."
        inputs, split = self._before.get("inputs", []), ""
        if self._before:
            header += ["Change", "Change (%)", "From week and volume", "From the rest"]
            note += f" Changes are since {self._before['run']}, which began in "
            note += f"{self._before['first_week']}."
            if self._before["currency"] != self.money:
                note += f" Its values were in {self._before['currency']}."
            split = (
                "The earlier run foresaw the change from week and volume. The rest comes from new "
                "forecasts, other inputs and training."
            )
        header += [f"{self.money}/Mm³", "Volume (Mm³)", "Filling (%)", "Stored (GWh)"]
        rows = [self._today_row(name) for name in self.storages if name in self._now]
        more = [f"and {len(inputs) - _MOST_INPUTS} more, which sddp diff lists"]
        return Section(
            "Today's water values",
            note,
            [],
            tables=[Table("", header, rows, split)] if rows else [],
            lines=inputs[:_MOST_INPUTS] + (more if len(inputs) > _MOST_INPUTS else []),
            lines_title="Inputs that differ",
        )

    def _curves(self, name: str) -> Figure:
        reservoir, values = self.settings.reservoirs[name], self._values[name]
        volumes, horizon = FILLINGS * reservoir.capacity_mm3, self.settings.horizon
        curves = [("Now", values[0], {"color": COLOURS[0], "width": 2})]
        banded = [("Now", 0, COLOURS[0])]
        if earlier := self._before.get("curves_per_mm3", {}).get(name):
            before = np.array(earlier, float) / self._per_mm3(name)
            curves.append(("Before", before, {"color": COLOURS[0], "dash": "dot"}))
        quarters = horizon.per_year // 4, horizon.per_year // 2
        for ahead, colour in zip(quarters, COLOURS[1:], strict=False):
            if ahead < horizon.weeks:
                label = f"{self.weeks[ahead].item():%d %b}" if horizon.start else f"+{ahead} weeks"
                curves.append((label, values[ahead], {"color": colour, "width": 1.5}))
                banded.append((label, ahead, colour))
        traces = [
            _band(volumes, values[t], self._errors[name][t], colour) | {"legendgroup": label}
            for label, t, colour in banded
            if np.isfinite(self._errors[name][t]).all()
        ]
        traces += [
            line(volumes, each, label, line=look, legendgroup=label) for label, each, look in curves
        ]
        # This week's curve is always in sight, also if a penalty governs all of it.
        top = 1.2 * max(self._range(name)[1], values[0].min())
        drawn = np.array([each for _, each, _ in curves])
        low, high = np.nanmin(drawn), drawn[drawn <= max(top, values[0].min())].max()
        room = max(0.1 * (high - low), 0.05 * abs(high), 0.01)
        axis = {"range": [low - room, high + room]}
        title = name
        if (highest := np.nanmax(drawn)) > high + room:
            title += f" (off the scale: up to {highest:.4g})"
        today = {"type": "line", "yref": "paper", "y0": 0, "y1": 1}
        today |= {"x0": reservoir.start_volume, "x1": reservoir.start_volume}
        today |= {"line": {"color": COLOURS[-1], "width": 1, "dash": "dash"}}
        layout = {"yaxis": axis, "shapes": [today], "hovermode": "x unified"}
        return Figure(title, "Volume (Mm³)", self._unit(name), traces, layout)

    def against_volume(self) -> Section:
        note = "With the other reservoirs at their usual volumes. "
        note += "The dashed line is today's volume."
        if self._error:
            note += " The bands are the estimated errors, which are not bounds."
        if self._before.get("curves_per_mm3"):
            note += " Before is the earlier run's curve for this week."
        return self.by_reservoir("Water value against volume", note, self._curves)

    def _heatmap(self, name: str) -> Figure:
        values, (low, high) = self._values[name], self._range(name)
        share = 1 - _OFF_SCALE if values.max() > high else 1.0
        stops = np.linspace(0, share, len(_VIRIDIS)).tolist()
        scale = [list(pair) for pair in zip(stops, _VIRIDIS, strict=True)]
        if share < 1:
            scale += [[share + 0.01, _VIRIDIS[-1]], [share + 0.01, LIMIT_COLOUR], [1, LIMIT_COLOUR]]
        heat = {
            "type": "heatmap",
            "x": along(self.weeks),
            "y": numbers(100 * FILLINGS),
            "z": numbers(values.T, 4),
            "zmin": low,
            "zmax": low + (high - low) / share,
            "colorscale": scale,
            "colorbar": {"title": {"text": plain(self._unit(name))}, "thickness": 12},
            "hovertemplate": "%{x}<br>%{y} % full: %{z}<extra></extra>",
        }
        title = name + (f" (red: up to {values.max():.4g})" if share < 1 else "")
        return self.figure(title, "Filling (%)", [heat], yaxis={})

    def through_the_horizon(self) -> Section:
        note = (
            f"At the end of each {self.period}, averaged over the price levels, with the other "
            "reservoirs at "
            "their usual volumes. Red is far above the usual values, as near a limit's penalty."
        )
        return self.by_reservoir(f"Water values by {self.period}", note, self._heatmap)
