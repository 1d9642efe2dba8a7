"""What the charts of a weekly case share: the axis of time, and the order of the reservoirs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.results.weeks import stage_weeks
from sddp.report.figures import Figure, Trace
from sddp.report.layout import Section

_OPEN_CHARTS = 6


class WeeklyCharts:
    def __init__(self, case: FittedCase) -> None:
        self.settings, self.forecast = case.settings, case.forecast
        settings, horizon = self.settings, self.settings.horizon
        self.money, self.hours = settings.currency, horizon.stage_hours
        self.period = horizon.period
        self.weeks: np.ndarray = np.arange(1, horizon.weeks + 1)
        """Where each week is drawn."""
        self.edges: np.ndarray = np.arange(horizon.weeks + 1)
        """Where the start and the end of each week are drawn."""
        self.time = f"Week of the horizon (1 is week {horizon.start_week} of the year)"
        self._axis: dict[str, Any] = {}
        if horizon.end:
            days = stage_weeks(horizon)["date"].to_numpy("datetime64[D]")
            self.edges = np.append(days, np.datetime64(horizon.end))
            # Mondays, as a short first week would make every bar narrow.
            self.weeks = self.edges[1:] - np.timedelta64(7, "D")
            self.time, self._axis = "Date", {"type": "date", "hoverformat": "%Y-%m-%d, week %V"}
            if horizon.monthly:
                self.weeks, self._axis = days, {"type": "date", "hoverformat": "%Y-%m"}
        energy = {
            name: settings.reservoirs[name].capacity_mm3 * (settings.energy_to_sea[name] + 1e-6)
            for name in settings.storages
        }
        self.storages = sorted(energy, key=lambda name: -energy[name])
        """Those that hold the most energy come first."""

    def figure(self, title: str, unit: str, traces: list[Trace], **layout: Any) -> Figure:
        axes = {"xaxis": self._axis, "yaxis": {"rangemode": "tozero"}}
        return Figure(title, self.time, unit, traces, axes | layout)

    def by_reservoir(self, title: str, note: str, chart: Callable[[str], Figure]) -> Section:
        figures = [chart(name) for name in self.storages]
        return Section(title, note, figures[:_OPEN_CHARTS], figures[_OPEN_CHARTS:])
