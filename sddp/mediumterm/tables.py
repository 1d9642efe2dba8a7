"""The tables that a medium-term case may add: joint prices, inertia, demand and wind."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sddp.system.grid import Area, Grid, Line, ThermalUnit
from sddp.system.schema import Amount, PlaceError, Seasonal, Table
from sddp.system.sources import SeriesFile

WEEKLY_KEYS: dict[type[Table], set[str]] = {
    Line: {"source", "to", "capacity_mw", "reverse_capacity_mw", "loss_percent", "cost_per_mwh"},
    ThermalUnit: {
        *("area", "capacity_mw", "min_output_mw", "must_run", "max_reserve_mw"),
        *("cost_per_mwh", "running_cost_per_hour"),
    },
}
"""What a weekly model uses of the tables that it shares with the short-term models."""


def check_weekly_keys(grid: Grid) -> None:
    """A key that would be ignored is refused."""
    for kind, table in (("lines", Line), ("thermal_units", ThermalUnit)):
        for name, part in getattr(grid, kind).items():
            for key in part.model_dump(by_alias=False, exclude_defaults=True):
                if key not in WEEKLY_KEYS[table]:
                    raise PlaceError("only a short-term model uses it", kind, name, key)
    for name, unit in grid.thermal_units.items():
        if unit.min_output_mw and not unit.must_run:
            cause = "a weekly model has no starts, so it holds only with must_run"
            raise PlaceError(cause, "thermal_units", name, "min_output_mw")


class JointPrices(Table):
    """With this table, the energy price, the reserve price and the inflow follow one VAR(1)."""

    form: Literal["lattice", "objective_states", "binary"] = "lattice"
    """How the prices enter the stages: "lattice", "objective_states" or "binary"."""
    reserve_nodes: int = Field(3, ge=1, le=15)
    """The lattice's levels of the reserve price, for each level of the energy price."""
    bits: int = Field(5, ge=2, le=12)
    """The binary form's digits for each price."""


class InertiaMarket(Table):
    """Payment for the kinetic energy of spinning units."""

    price_per_mws_hour: Seasonal
    """The market is closed in weeks without a value."""
    paid: Literal["all", "condensers"] = "all"
    """Whether "all" spinning units are paid, or only the "condensers"."""
    selling: Literal["co-optimised", "sequential"] = "co-optimised"
    """With "sequential", the schedule ignores this market, which gets what is left."""


class DemandArea(Area):
    """A price area. Power moves freely inside it. Without a demand it only passes power on."""

    demand_mw: Seasonal | None = None
    """The week's mean. It is zero in weeks without a value."""
    demand_shape: list[Amount] | None = None
    """Relative demand in each of `horizon.block_hours`. Flat unless given."""
    demand_history: SeriesFile | None = None
    """In place of those two: a year or more in MW, whose mean by week and block is used."""
    reserve_up_mw: Seasonal | None = None
    """To be held in the area in every block, at a penalty if it is not."""
    reserve_down_mw: Seasonal | None = None
    """Likewise."""
    reserve_follows_demand: bool = False
    """Scale both by the week's demand over the year's mean."""

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if self.demand_history and (self.demand_mw, self.demand_shape) != (None, None):
            raise PlaceError("give it, or demand_mw and demand_shape, not both", "demand_history")
        if self.demand_shape is not None and (self.demand_mw is None or not any(self.demand_shape)):
            raise PlaceError("it needs demand_mw, and a value above zero", "demand_shape")
        if self.reserve_follows_demand and not (self.demand_mw or self.demand_history):
            raise PlaceError("the area has no demand", "reserve_follows_demand")
        return self


class WindFarm(Table):
    """Its weekly mean follows the same VAR(1) as the inflow, and holds in all blocks."""

    area: str | None = None
    """It is needed when there are several."""
    capacity_mw: Amount
    """Wind beyond it is lost."""
    mean_mw: Amount | None = None
    """What is available on average. Unless given, the mean of `history`, which is then in MW."""
    history: SeriesFile | None = None
    """A year or more that the inflow series cover too. Without it the wind is steady."""
    reserve: Literal["none", "up", "down", "both"] = "none"
    """Which reserve it may hold: "none", "up", "down" or "both"."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mean_mw is None and self.history is None:
            raise PlaceError("give mean_mw, history or both")
        if (self.mean_mw or 0.0) > self.capacity_mw:
            raise PlaceError(f"it is above capacity_mw, {self.capacity_mw:g}", "mean_mw")
        return self
