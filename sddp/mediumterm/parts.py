"""The shared parts as a medium-term case has them: with keys that change from stage to stage."""

from typing import Self

from pydantic import Field, model_validator

from sddp.system.grid import Line, ThermalUnit
from sddp.system.parts import Reservoir
from sddp.system.schema import Amount, ByBlock, PlaceError, Seasonal, SeasonalNumber


class Lake(Reservoir):
    """A lake or an intake. What it has no room for is spilled, without limit."""

    min_outflow_m3s: Seasonal | None = None
    """The least that leaves it downhill, by all ways together. A soft limit, at
    `penalties.shortfall_per_mm3`."""
    evaporation_mm_per_day: SeasonalNumber | None = None
    """What its surface loses. With monthly stages it may be negative, where rain outweighs it."""
    surface_km2: list[Amount] | None = Field(None, min_length=1, max_length=2)
    """For the evaporation: one area, or those when it is empty and full."""

    @model_validator(mode="after")
    def _check_lake(self) -> Self:
        self.check_minimum(self.min_outflow_m3s, "min_outflow_m3s")
        if self.evaporation_mm_per_day is not None and self.surface_km2 is None:
            raise PlaceError("give surface_km2 too", "evaporation_mm_per_day")
        if self.surface_km2 and self.surface_km2[0] > self.surface_km2[-1]:
            raise PlaceError("the surface must not shrink as the lake fills", "surface_km2")
        return self


class SeasonalLine(Line):
    """A connection between two areas. Its flow is measured where it is sent."""

    capacity_mw: ByBlock  # type: ignore[assignment]
    """The most that can be sent towards `to`. It is zero where a table has no value."""
    reverse_capacity_mw: ByBlock | None = None  # type: ignore[assignment]
    """The most that can be sent towards `from`. Unless given, `capacity_mw`."""

    def check_start(self) -> None:
        """A medium-term case has no flow at the start."""


class SeasonalUnit(ThermalUnit):
    """A unit that burns fuel."""

    capacity_mw: ByBlock  # type: ignore[assignment]
    """Its full output. It is zero where a table has no value."""
    min_output_mw: ByBlock = 0.0  # type: ignore[assignment]
    """Its least output, with `must_run`."""
    cost_per_mwh: SeasonalNumber  # type: ignore[assignment]
    """Its marginal cost, which is paid on all its output."""

    def check_outputs(self) -> None:
        """They are checked stage by stage, by the case."""
