"""The report's reservoir paths with their limits, and the limits that were broken."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sddp.engine.evaluation.simulation import Simulation
from sddp.mediumterm.results.limits import BrokenLimits, Seasons
from sddp.report.figures import COLOURS, LIMIT_COLOUR, Figure, Trace, fan, line
from sddp.report.layout import Section, Table, amount
from sddp.report.weekly import WeeklyCharts
from solvers.jit import Floats


class ReservoirCharts(WeeklyCharts):
    @cached_property
    def _seasons(self) -> Seasons:
        return Seasons(self.settings.horizon)

    def _limit(self, label: str, weekly: Floats, colour: str) -> list[Trace]:
        """A step for each week that has the limit, which is NaN in the others."""
        if np.isnan(weekly).all():
            return []
        x, y = np.repeat(self.edges, 2)[1:-1], np.repeat(weekly, 2)
        return [line(x, y, label, line={"color": colour, "width": 2})]

    def _limits(self, name: str) -> list[Trace]:
        reservoir = self.settings.reservoirs[name]
        least = np.nanmax(self._seasons.minimum_volume(reservoir.min_volume_mm3), axis=1)
        most = np.nanmin(self._seasons.maximum_volume(reservoir.max_volume_mm3), axis=1)
        held = np.nanmax(self._seasons.release_volume(reservoir), axis=1)
        return [
            *self._limit("No release below", np.where(held > 0, held, np.nan), COLOURS[1]),
            *self._limit("Minimum", np.where(least > 0, least, np.nan), LIMIT_COLOUR),
            *self._limit("Maximum", np.where(most < reservoir.capacity_mm3, most, np.nan), "#000"),
        ]

    def _fan(self, title: str, unit: str, paths: Floats, top: float, more: list[Trace]) -> Figure:
        full = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": top, "y1": top}
        full["line"] = {"color": "#8a8f98", "width": 1, "dash": "dash"}
        traces = fan(self.edges, paths, legend=False) + more
        return self.figure(title, unit, traces, yaxis={"range": [0, 1.03 * top]}, shapes=[full])

    def _reservoir(self, volumes: dict[str, Floats], name: str) -> Figure:
        capacity = self.settings.reservoirs[name].capacity_mm3
        return self._fan(name, "Volume (Mm³)", volumes[name], capacity, self._limits(name))

    def paths(self, paths: Simulation) -> Section:
        lakes, ends = self.settings.reservoirs, paths["volume_mm3"][..., -1]
        volumes = {
            name: np.insert(ends[:, :, k], 0, lake.start_volume, axis=1)
            for k, (name, lake) in enumerate(lakes.items())
        }
        note = (
            "The median volume, in bands that hold 50 %, 80 % and all of the paths. "
            "The dashed line is the capacity."
        )
        section = self.by_reservoir("Reservoirs", note, partial(self._reservoir, volumes))
        energy = self.settings.energy_to_sea
        top = sum(energy[name] * lake.capacity_mm3 for name, lake in lakes.items())
        if not (section.folded and top):
            return section
        stored = np.sum([energy[name] * volume for name, volume in volumes.items()], axis=0)
        *figures, last = section.figures
        total = self._fan("All reservoirs", "Stored energy (GWh)", stored, top, [])
        return replace(section, figures=[total, *figures], folded=[last, *section.folded])

    def broken_limits(self, paths: Simulation) -> Section:
        rows = []
        for row in BrokenLimits(self.settings).add(paths).summary():
            of = f" of {row['name']}" if row["name"] != row["reservoir"] else ""
            unit = row["unit"].replace("3", "³")
            sizes = (amount(float(f"{row[key]:.3g}")) for key in ("mean_amount", "worst_amount"))
            rows.append(
                [
                    *(row["reservoir"], row["limit"].capitalize() + of, row["weeks"]),
                    f"{100 * row['probability']:.3g}\u00a0%",
                    *(f"{size}\u00a0{unit}" for size in sizes),
                ]
            )
        header = ["Reservoir", "Limit", "When", "Probability", "Mean", "Worst"]
        note = (
            f"The probability is the share of the paths that break the limit in any {self.period}. "
            "The amounts are of those paths: summed for a flow, and otherwise at their worst."
        )
        tables = [Table("", header, rows, text_columns=3)] if rows else []
        return Section("Broken limits", note, [], tables=tables)
