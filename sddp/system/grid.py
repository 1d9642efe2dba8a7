"""The parts of a power system, as a case file describes them."""

from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sddp.errors import suggest
from sddp.system.outages import Serviced
from sddp.system.schema import Amount, Number, PlaceError, Positive, Table, check_visible


def _listed(value: object) -> object:
    return [value] if isinstance(value, int | float) else value


class Area(Table):
    """A price area. Power moves freely inside it."""

    shed_cost_per_mwh: Annotated[list[Positive], BeforeValidator(_listed)] = Field(
        [3000.0], min_length=1
    )
    """The cost of demand that is not met: one number, or a rising list of tiers."""
    shed_percent: list[Positive] = [100.0]
    """The share of the demand that can be shed at each cost in `shed_cost_per_mwh`. The shares sum
    to 100."""
    dump_cost_per_mwh: Amount = 0.0
    """The cost of a surplus that nobody takes. With a cost of 10, the price never falls below
    -10."""

    @model_validator(mode="after")
    def _check_tiers(self) -> Self:
        tiers, total = len(self.shed_cost_per_mwh), sum(self.shed_percent)
        if len(self.shed_percent) != tiers:
            raise PlaceError(f"it needs {tiers} values, as shed_cost_per_mwh has", "shed_percent")
        if abs(total - 100) > 1e-6:
            raise PlaceError(f"the shares sum to {total:g}, not 100", "shed_percent")
        if (np.diff(self.shed_cost_per_mwh) < 0).any():
            raise PlaceError("the cost must not fall from tier to tier", "shed_cost_per_mwh")
        return self


class Line(Serviced):
    """A connection between two areas. Its flow is measured where it is sent."""

    source: str = Field(alias="from")
    """The area at one end."""
    to: str
    """The area at the other end."""
    capacity_mw: Amount
    """The most that can be sent towards `to`."""
    reverse_capacity_mw: Amount | None = None
    """The most that can be sent towards `from`. Unless given, `capacity_mw`."""
    loss_percent: float = Field(0.0, ge=0, lt=100)
    """The share of the power sent that is lost."""
    cost_per_mwh: Amount = 0.0
    """A toll on the energy sent, in either direction."""
    ramp_mw_per_hour: Amount | None = None
    """How fast the flow can change."""
    flow_at_start_mw: Number | None = None
    """The flow just before the horizon, negative towards `from`. Unless given, the first step has
    no ramping limit."""

    @property
    def reverse_capacity(self) -> float:
        return self.capacity_mw if self.reverse_capacity_mw is None else self.reverse_capacity_mw

    @model_validator(mode="after")
    def _check_line(self) -> Self:
        if self.source == self.to:
            raise PlaceError(f"the line leads from '{self.to}' to itself", "to")
        self.check_start()
        return self

    def check_start(self) -> None:
        flow, least = self.flow_at_start_mw or 0.0, 0.0 - self.reverse_capacity
        if not least <= flow <= self.capacity_mw:
            cause = f"{flow:g} is outside the line's range, {least:g} to {self.capacity_mw:g}"
            raise PlaceError(cause, "flow_at_start_mw")


class ThermalUnit(Serviced):
    """A unit that burns fuel."""

    area: str | None = None
    """Its area. Needed if there are several."""
    capacity_mw: Positive
    """Its full output."""
    min_output_mw: Amount = 0.0
    """Its least output while it runs."""
    must_run: bool = False
    """It never stops, so `min_output_mw` always holds."""
    cost_per_mwh: Number
    """Its marginal cost, which is paid on all its output."""
    running_cost_per_hour: Amount = 0.0
    """The no-load cost of each hour that it runs. In a linear model, a unit that is partly on pays
    that part."""
    start_cost: Amount = 0.0
    """The cost of each start."""
    stop_cost: Amount = 0.0
    """The cost of each stop."""
    ramp_up_mw_per_hour: Positive | None = None
    """How fast its output can rise. Unless given, there is no limit."""
    ramp_down_mw_per_hour: Positive | None = None
    """How fast its output can fall. Unless given, `ramp_up_mw_per_hour`."""
    max_start_output_mw: Amount | None = None
    """The most output plus upward reserve in the step that it starts. Unless given, what its ramp
    allows, and at least `min_output_mw`."""
    max_stop_output_mw: Amount | None = None
    """The same limit in its last step before a stop, with the same default."""
    min_up_hours: Amount = 0.0
    """How long it must run once it has started."""
    min_down_hours: Amount = 0.0
    """How long it must stand once it has stopped."""
    max_reserve_mw: Amount = 0.0
    """The most spinning reserve that it can hold, in each direction."""
    output_at_start_mw: Amount | None = None
    """Its output just before the horizon, or 0 if it is off. Unless given, it begins on or off,
    whichever is cheaper, with no start cost."""
    hours_in_state_at_start: Amount | None = None
    """How long it has been on or off when the horizon begins. Unless given, long enough to switch
    at once."""

    @property
    def ramp_up(self) -> float:
        return self.ramp_up_mw_per_hour or np.inf

    @property
    def ramp_down(self) -> float:
        return self.ramp_down_mw_per_hour or self.ramp_up

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        self.check_outputs()
        return self

    def check_outputs(self) -> None:
        least, start = self.min_output_mw, self.output_at_start_mw
        for key in ("min_output_mw", "output_at_start_mw"):
            if (value := getattr(self, key) or 0.0) > self.capacity_mw:
                raise PlaceError(f"{value:g} is above capacity_mw, {self.capacity_mw:g}", key)
        for key in ("max_start_output_mw", "max_stop_output_mw"):
            if (value := getattr(self, key)) is not None and value < least:
                raise PlaceError(f"{value:g} is below min_output_mw, {least:g}", key)
        if start is not None and start < least and (start or self.must_run):
            raise PlaceError(f"{start:g} is below min_output_mw, {least:g}", "output_at_start_mw")
        if start is None and self.hours_in_state_at_start is not None:
            raise PlaceError("give output_at_start_mw too", "hours_in_state_at_start")


class Grid(Table):
    areas: dict[str, Area] = {}
    lines: dict[str, Line] = {}
    thermal_units: dict[str, ThermalUnit] = {}

    def area_of(self, given: str | None) -> str:
        """The area of a part whose `area` key has passed `check_area`."""
        return next(iter(self.areas)) if given is None else given

    def check_area(self, given: str | None, *keys: str) -> None:
        if given is None and not self.areas:
            raise PlaceError("it needs an area, and the case has none under `areas`", *keys[:-1])
        if given is None and len(self.areas) > 1:
            raise PlaceError(f"give its {keys[-1]}, since there are several", *keys[:-1])
        if given is not None and given not in self.areas:
            raise PlaceError(f"there is no area '{given}'. {suggest(given, self.areas)}", *keys)

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        check_visible(self, "areas", "lines", "thermal_units")
        for name, line in self.lines.items():
            self.check_area(line.source, "lines", name, "from")
            self.check_area(line.to, "lines", name, "to")
        for name, unit in self.thermal_units.items():
            self.check_area(unit.area, "thermal_units", name, "area")
        return self
