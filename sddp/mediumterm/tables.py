"""The tables that a medium-term case may add: joint prices, inertia, demand and wind."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sddp.mediumterm.parts import SeasonalLine, SeasonalUnit
from sddp.system.grid import Area, Grid
from sddp.system.schema import Amount, ByBlock, PlaceError, Seasonal, Table
from sddp.system.sources import SeriesFile

WEEKLY_KEYS: dict[type[Table], set[str]] = {
    SeasonalLine: {
        *("source", "to", "capacity_mw", "reverse_capacity_mw"),
        *("loss_percent", "cost_per_mwh"),
    },
    SeasonalUnit: {
        *("area", "capacity_mw", "min_output_mw", "must_run", "max_reserve_mw"),
        *("cost_per_mwh", "running_cost_per_hour"),
    },
}
"""What a weekly model uses of the tables that it shares with the short-term models."""


def check_weekly_keys(grid: Grid) -> None:
    """A key that would be ignored is refused."""
    for kind, table in (("lines", SeasonalLine), ("thermal_units", SeasonalUnit)):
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
    """With "lattice": how many levels of the reserve price each level of the energy price has."""
    bits: int = Field(5, ge=2, le=12)
    """With "binary": how many binary digits each price has."""


class InertiaMarket(Table):
    """Payment for the kinetic energy of spinning units."""

    price_per_mws_hour: Seasonal
    """The pay for each MWs of spinning units and each hour. The market is closed in weeks that a
    seasonal table leaves out."""
    paid: Literal["all", "condensers"] = "all"
    """Whether "all" spinning units are paid, or only the "condensers"."""
    selling: Literal["co-optimised", "sequential"] = "co-optimised"
    """With "co-optimised", the schedule takes this income into account. With "sequential", it is
    made without it, and whatever inertia it leaves is sold afterwards."""


class DemandArea(Area):
    """A price area. Power moves freely inside it. Without a demand it only passes power on."""

    demand_mw: ByBlock | None = None
    """The mean demand of a stage. It is zero where a seasonal table has no value."""
    fixed_generation_mw: ByBlock | None = None
    """What plants make that are not dispatched, such as solar. A surplus is dumped."""
    demand_shape: list[Amount] | None = None
    """Relative demand in each of `horizon.block_hours`. Flat unless given."""
    demand_history: SeriesFile | None = None
    """A year or more of demand in MW, in place of `demand_mw` and `demand_shape`. Its mean by week
    and block is used."""
    reserve_up_mw: Seasonal | None = None
    """The upward reserve that the area must hold in every block. A soft limit, at
    `penalties.missing_reserve_per_mw_hour`."""
    reserve_down_mw: Seasonal | None = None
    """The downward reserve that it must hold, at the same penalty."""
    reserve_follows_demand: bool = False
    """Multiply both reserve requirements by the week's demand, divided by the year's mean
    demand."""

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
    """Its area. Needed if there are several."""
    capacity_mw: Amount
    """Its greatest output. Available wind above this is lost."""
    mean_mw: Amount | None = None
    """What is available on average. Unless given, the mean of `history`, which is then in MW."""
    history: SeriesFile | None = None
    """A year or more of its output, from a time that the inflow series cover too. Without it the
    wind is constant."""
    reserve: Literal["none", "up", "down", "both"] = "none"
    """Which reserve it may hold: "none", "up", "down" or "both"."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mean_mw is None and self.history is None:
            raise PlaceError("give mean_mw, history or both")
        if (self.mean_mw or 0.0) > self.capacity_mw:
            raise PlaceError(f"it is above capacity_mw, {self.capacity_mw:g}", "mean_mw")
        return self
