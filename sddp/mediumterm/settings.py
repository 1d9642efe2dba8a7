"""The tables of a medium-term case, apart from the watercourse itself."""

import datetime as dt
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sddp.mediumterm.horizon import Horizon
from sddp.mediumterm.inflow_keys import Inflow
from sddp.mediumterm.monthly.keys import check_stage_keys
from sddp.mediumterm.parts import Lake, SeasonalLine, SeasonalUnit
from sddp.mediumterm.tables import (
    DemandArea,
    InertiaMarket,
    JointPrices,
    WindFarm,
    check_weekly_keys,
)
from sddp.mediumterm.training import Training
from sddp.system.dates import Ranges, label, minute_of
from sddp.system.grid import Grid
from sddp.system.schema import (
    Amount,
    Number,
    PlaceError,
    Positive,
    Seasonal,
    SeasonalNumber,
    Table,
    by_week,
    check_names,
    check_visible,
)
from sddp.system.sources import SeriesFile
from sddp.system.watercourse import Watercourse

FORMAT_VERSION = 1
MOST_NODES = 200


class EnergyMarket(Table):
    """Give one of `history`, `scenarios` and `price_per_mwh`."""

    history: SeriesFile | None = None
    """A year or more of prices per MWh."""
    scenarios: SeriesFile | None = None
    """Forecasts: a table with one column each, or a .PRI file. They are matched to the horizon by
    date, or by the number of the week where either has no dates."""
    scenario_weights: list[Amount] | dict[str, Amount] | None = None
    """How likely each scenario is, in any unit: a list, or by heading. Equal unless given."""
    forward_curve: SeasonalNumber | None = None
    """The scenarios are scaled to have this mean: over each range of dates or weeks, which keeps
    its shape, or week by week for a series. Where it has no price they stay as they are."""
    price_per_mwh: SeasonalNumber | None = None
    """A price that is known in advance."""
    nodes: int = Field(7, ge=1, le=100)
    """How many price levels, or Markov nodes, a week has at most."""
    memory: bool = False
    """Let the price levels [last as long](weather.md#prices) as those of the history or the
    scenarios. Scenarios that are named by weather year then also go with the inflow."""
    start_price_per_mwh: Number | None = None
    """The first week takes the price level nearest to this. Unless given, a `history` starts at the
    level nearest to its mean, and `scenarios` start at all their levels. With `joint_prices` it is
    the price of the week before the first."""
    area: str | None = None
    """The area that trades with this market, in a case with several areas."""
    max_sales_mw: Seasonal | None = None
    """The most that can be sold to the market, in a case with areas."""
    max_purchases_mw: Seasonal | None = None
    """The most that can be bought from the market, in a case with areas."""
    purchase_fee_percent: Amount = 0.0
    """A fee on purchases, in percent of the price. Where joint prices are states, it is in percent
    of the week's mean price."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.history, self.scenarios, self.price_per_mwh].count(None) != 2:
            raise PlaceError("give exactly one of history, scenarios and price_per_mwh")
        for key in ("scenario_weights", "forward_curve"):
            if getattr(self, key) is not None and self.scenarios is None:
                raise PlaceError("it needs scenarios", key)
        for week in np.flatnonzero(np.isnan(by_week(self.price_per_mwh, np.nan)))[:1]:
            if self.price_per_mwh is not None and not Ranges.of(self.price_per_mwh):
                raise PlaceError(f"week {week + 1} has no price", "price_per_mwh")
        return self


class ReserveMarket(Table):
    """Symmetric capacity, sold for night, day and evening on weekdays and at the weekend."""

    history: SeriesFile | None = None
    """A year or more of prices per MW and hour. Give this or `price_per_mw_hour`."""
    price_per_mw_hour: Seasonal | None = None
    """A known price. It is zero in weeks without a value."""
    max_sales_mw: Seasonal | None = None
    """The most that the market takes."""
    price_fall_percent_per_mw: Seasonal | None = None
    """Each MW that is sold lowers the price of all that is sold by this much of the full price."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.history is None) == (self.price_per_mw_hour is None):
            raise PlaceError("give exactly one of history and price_per_mw_hour")
        return self


class EndValue(Table):
    """What stored energy is worth after the last week. It falls as a reservoir fills."""

    price_per_mwh: Amount | None = None
    """What stored energy is worth in a half full reservoir. Unless given, the mean price of the
    last 52 weeks, plus how far the last week's price level lies above its mean."""
    spread_percent: Annotated[float, Field(ge=0, le=100)] = 50.0
    """How much more it is worth in an empty reservoir, and how much less in a full one."""
    policy: str | None = None
    """Another run's folder, whose cuts value the reservoirs that it has, before any other key."""
    week: Annotated[int, Field(ge=1)] | None = None
    """The stage whose cuts are used. Unless given, the one that ends when the horizon does."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.week is not None and self.policy is None:
            raise PlaceError("give policy too", "week")
        return self


class Penalties(Table):
    shortfall_per_mm3: Positive | None = None
    """The cost of breaking a soft limit on water. Unless given, twice what water can earn at the
    highest price."""
    penalty_water_per_mm3: Positive | None = None
    """The cost of the water that keeps a stage feasible when the additive model gives a negative
    inflow. Unless given, five times `shortfall_per_mm3` or its default, whichever is higher."""
    spill_per_mm3: Amount = 0.1
    """The cost of spill. The default only breaks ties, so that water is spilled as late as it can
    be."""
    missing_reserve_per_mw_hour: Positive | None = None
    """The cost of required reserve that is not held. Unless given, half the area's lowest
    `shed_cost_per_mwh`."""


class Detail(Table):
    commitment: bool = False
    """Use the detailed model, in which each stage is a MIP. Units are on or off, and keep their
    minimum output and their true curve. A station draws from one reservoir at a time, and only a
    full reservoir spills."""
    bounded_spill: bool = True
    """False lets the linear model spill any amount at any volume, as in release 1.0."""
    state_bits: Annotated[int, Field(ge=1, le=20)] | None = None
    """Make the states binary, as in SDDiP: each volume gets this many binary digits, and each
    inflow series this many plus four."""


class CaseSettings(Grid, Watercourse):
    format_version: int = Field(FORMAT_VERSION, ge=1)
    """The version of the case file's format."""
    name: str = ""
    """The case's name in results. Unless given, the file's name."""
    description: str = ""
    """Shown in the report."""
    currency: str = "EUR"
    """The name of the currency in results. Nothing is converted."""
    horizon: Horizon = Horizon()
    inflow: Inflow = Inflow()
    energy_market: EnergyMarket | None = None
    reserve_market: ReserveMarket | None = None
    inertia_market: InertiaMarket | None = None
    joint_prices: JointPrices | None = None
    areas: dict[str, DemandArea] = {}  # type: ignore[assignment]
    lines: dict[str, SeasonalLine] = {}  # type: ignore[assignment]
    thermal_units: dict[str, SeasonalUnit] = {}  # type: ignore[assignment]
    reservoirs: dict[str, Lake] = Field(min_length=1)  # type: ignore[assignment]
    wind: dict[str, WindFarm] = {}
    end_value: EndValue = EndValue()
    penalties: Penalties = Penalties()
    detail: Detail = Detail()
    training: Training = Training()

    @property
    def market(self) -> EnergyMarket:
        """A case with areas may have none, which is a closed link."""
        closed = {"price_per_mwh": 0.0, "max_sales_mw": 0.0, "max_purchases_mw": 0.0}
        return self.energy_market or EnergyMarket.model_validate(closed)

    @property
    def sense(self) -> Literal["max", "min"]:
        """Without a market to sell its energy in, a case has a cost and not a profit."""
        return "max" if self.energy_market else "min"

    @property
    def series_names(self) -> list[str]:
        """What the VAR(1) holds, in order: the inflow series, and then the wind."""
        return [*self.inflow.series, *(name for name, farm in self.wind.items() if farm.history)]

    @property
    def measured_areas(self) -> list[str]:
        return [name for name, area in self.areas.items() if area.demand_history]

    def in_a_normal_year(self, weeks: int) -> Self:
        """From week 1, and without what is known about the weeks ahead."""
        start = self.horizon.start and dt.date(2010, 1, 4)  # No week 53 comes for five years.
        changes = {"start": start, "start_week": 1, "weeks": weeks}
        horizon = self.horizon.model_copy(update=changes)
        inflow = self.inflow.model_copy(update={"forecast": {}, "snow": {}})
        return self.model_copy(update={"horizon": horizon, "inflow": inflow})

    def series_of(self, reservoir: str, unstorable: bool = False) -> str | None:
        """The series that shapes a reservoir's inflow, if any does."""
        part, known = self.reservoirs[reservoir], list(self.inflow.series)
        named = (unstorable and part.unstorable_inflow_series) or part.inflow_series
        return named or (known[0] if len(known) == 1 else None)

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        check_stage_keys(self)
        return self

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        known, percent = self.inflow.series, self.inflow.last_week_percent
        if isinstance(percent, dict):
            check_names(percent, self.series_names, "inflow series", "inflow", "last_week_percent")
        for key in ("forecast", "snow"):
            if getattr(self.inflow, key) and not known:
                raise PlaceError(
                    "it needs a history under inflow.series to go on from", "inflow", key
                )
            check_names(getattr(self.inflow, key), known, "inflow series", "inflow", key)
        if self.inflow.forecast and not self.horizon.start:
            raise PlaceError("it needs horizon.start, such as 2027-01-04", "inflow", "forecast")
        for name, part in self.reservoirs.items():
            for key in ("inflow_series", "unstorable_inflow_series"):
                if series := getattr(part, key):
                    check_names([series], known, "inflow series", "reservoirs", name, key)
            amounts = part.inflow_mm3_per_year, part.unstorable_inflow_mm3_per_year
            if known and any(
                a and not self.series_of(name, bool(k)) for k, a in enumerate(amounts)
            ):
                raise PlaceError(
                    "there are several series, so give inflow_series", "reservoirs", name
                )
            if part.inflow_series and amounts[0] is None and not known[part.inflow_series].unit:
                cause = 'give inflow_mm3_per_year, or unit = "m3s" on the series'
                raise PlaceError(cause, "reservoirs", name, "inflow_series")
        if self.reserve_market and not any(s.max_reserve_mw for s in self.stations.values()):
            raise PlaceError("no station has a max_reserve_mw to sell", "reserve_market")
        return self

    @model_validator(mode="after")
    def _check_outage_dates(self) -> Self:
        cycle, end = self.horizon.cycle_start, self.horizon.end
        for k, outage in enumerate(self.outages):
            if end is None:
                raise PlaceError("an outage needs horizon.start, such as 2027-01-04", "outages", k)
            if cycle and outage.span[1] > minute_of(cycle) and outage.span[0] < minute_of(end):
                cause = f"the weeks from {cycle} repeat for ever, and so would this outage"
                raise PlaceError(f"{cause}. Give the horizon more weeks", "outages", k)
        return self

    @model_validator(mode="after")
    def _check_known_price(self) -> Self:
        horizon, price = self.horizon, self.market.price_per_mwh
        if horizon.start and not horizon.monthly and Ranges.of(price):
            lacking = np.flatnonzero(np.isnan(horizon.by_hour(price, np.nan)))
            for hour in lacking[lacking >= horizon.past_hours][:1]:
                cause = f"{label(horizon.hour_spans[hour, 0])} has no price"
                raise PlaceError(cause, "energy_market", "price_per_mwh")
        return self

    @model_validator(mode="after")
    def _check_markets(self) -> Self:
        market, inertia = self.market, self.inertia_market
        if self.energy_market is None and not self.areas:
            raise PlaceError("the key 'energy_market' is missing")
        valued = self.horizon.steady_state or self.end_value.price_per_mwh is not None
        valued |= self.end_value.policy is not None
        valued |= all(self.reservoirs[name].end_value_per_mwh is not None for name in self.storages)
        if self.energy_market is None and not valued:
            raise PlaceError("without an energy_market, give its price_per_mwh", "end_value")
        if self.joint_prices and market.scenarios:
            raise PlaceError("joint_prices are fitted to a history", "energy_market", "scenarios")
        if self.joint_prices and market.memory:
            raise PlaceError("joint_prices have a process of their own", "energy_market", "memory")
        form = self.joint_prices and self.joint_prices.form
        nodes = market.nodes * self.joint_prices.reserve_nodes if self.joint_prices else 0
        if form == "lattice" and nodes > MOST_NODES:
            cause = (
                f"with energy_market.nodes they make {nodes} nodes, and {MOST_NODES} is the most"
            )
            raise PlaceError(cause, "joint_prices", "reserve_nodes")
        if form and form != "lattice" and self.inflow.outcomes < 3:
            raise PlaceError("two prices with states need 3 or more", "inflow", "outcomes")
        if inertia:
            key = "condenser_mw" if inertia.paid == "condensers" else "inertia_mws"
            able = [
                s for s in self.stations.values() if s.inertia_mws and getattr(s, key) is not None
            ]
            if not able:
                raise PlaceError(f"no station has the key {key}", "inertia_market")
            if inertia.selling == "sequential" and self.areas:
                raise PlaceError("it is for a case without areas", "inertia_market", "selling")
            if inertia.selling == "sequential" and form not in (None, "lattice"):
                raise PlaceError('joint prices must be a "lattice"', "inertia_market", "selling")
        return self

    @model_validator(mode="after")
    def _check_areas(self) -> Self:
        for kind in ("stations", "pumps", "wind"):
            for name, part in getattr(self, kind).items():
                if self.areas or part.area is not None or kind == "wind":
                    self.check_area(part.area, kind, name, "area")
        if market := self.energy_market:
            for key in ("area", "max_sales_mw", "max_purchases_mw", "purchase_fee_percent"):
                if (
                    getattr(market, key) != EnergyMarket.model_fields[key].default
                    and not self.areas
                ):
                    raise PlaceError("it needs a table under `areas`", "energy_market", key)
            if self.areas:
                self.check_area(market.area, "energy_market", "area")
        for name, area in self.areas.items():
            key = "block_shares" if self.horizon.block_shares else "block_hours"
            if area.demand_shape and len(area.demand_shape) != (
                n := len(getattr(self.horizon, key))
            ):
                cause = f"it needs {n} values, as horizon.{key} has"
                raise PlaceError(cause, "areas", name, "demand_shape")
        for name in self.wind:
            if name in self.inflow.series:
                raise PlaceError("an inflow series has the same name", "wind", name)
        check_visible(self, "wind")
        check_weekly_keys(self)
        return self

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        if self.areas:
            self.refuse_producer_keys("it is for a producer in a market, and not for areas")
        ramps = any(rules.ramps for rules in self.ruled_flows.values())
        if self.detail.state_bits and (ramps or self.delayed):
            cause = (
                "the flows that a ramp or a travel time carries from week to week have no digits"
            )
            raise PlaceError(cause, "detail", "state_bits")
        return self

    @model_validator(mode="after")
    def _check_steady_state(self) -> Self:
        if not self.horizon.steady_state:
            return self
        cause = "there is no end with horizon.steady_state"
        if self.end_value.model_dump() != EndValue().model_dump():
            raise PlaceError(cause, "end_value")
        for name, reservoir in self.reservoirs.items():
            if reservoir.end_value_per_mwh is not None:
                raise PlaceError(cause, "reservoirs", name, "end_value_per_mwh")
        if self.joint_prices and self.joint_prices.form != "lattice":
            raise PlaceError('horizon.steady_state needs the "lattice"', "joint_prices", "form")
        return self
