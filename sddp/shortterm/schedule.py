"""What a short-term model returns: figures, tables, and which charts to draw from them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sddp.model.expression import Expression
from sddp.shortterm.timeline import Timeline
from sddp.system.hydro import Hydro
from solvers.jit import Floats

if TYPE_CHECKING:
    from sddp.shortterm.case import ScheduleCase

Tables = dict[str, pd.DataFrame]
NOTICED = 1e-6


@dataclass(frozen=True)
class Chart:
    """One trace for each of `columns` and each value in the column `by`.

    Rows that share both a trace and an `x` are summed.
    """

    section: str
    title: str
    table: str
    columns: list[str]
    y_title: str
    by: str | None = None
    kind: Literal["steps", "stack", "line"] = "steps"
    x: str = "time_utc"
    where: dict[str, Any] = field(default_factory=dict)
    """Use only the rows with these values."""
    x_title: str = ""


@dataclass(frozen=True)
class Schedule:
    sense: str
    objective: float
    bound: float
    stop_reason: str
    tables: Tables
    figures: dict[str, Any] = field(default_factory=dict)
    """For the summary. The report shows those that are single numbers or texts."""
    charts: list[Chart] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    gap_percent: float | None = None
    """Unless given, that between the objective and the bound."""
    shown: list[str] = field(default_factory=list)
    """The tables that the report and the command print."""


def joined(parts: Iterable[Mapping[str, pd.DataFrame]]) -> Tables:
    """The tables of the same name, one below the other."""
    by_name: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        for name, table in part.items():
            by_name.setdefault(name, []).append(table)
    return {
        name: pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)
        for name, tables in by_name.items()
    }


def relaxed(line: Timeline, what: str, where: str, amount: ArrayLike, unit: str) -> pd.DataFrame:
    """Rows for the table "relaxed": the steps in which a limit or obligation was missed."""
    rows = line.table({"what": what, "where": where, "amount": amount, "unit": unit})
    return rows[rows["amount"] > NOTICED].reset_index(drop=True)


def _soft_limits(
    case: "ScheduleCase[Any]", line: Timeline, volume: dict[str, Floats], flow: dict[Any, Floats]
) -> pd.DataFrame:
    course, limit = case.settings, line.steps.limit
    rows = [
        relaxed(line, "minimum volume", name, limit(part.min_volume_mm3, 0.0) - volume[name], "Mm3")
        for name, part in course.reservoirs.items()
    ]
    for kind, what, parts, key in (
        ("station", "minimum discharge", course.stations, "min_discharge_m3s"),
        ("waterway", "minimum flow", course.waterways, "min_flow_m3s"),
        ("bypass", "minimum bypass", course.reservoirs, "min_bypass_m3s"),
    ):
        for name, part in parts.items():
            if (least := getattr(part, key)) is not None:
                total = sum(
                    q for route, q in flow.items() if (route.kind, route.name) == (kind, name)
                )
                rows.append(relaxed(line, what, name, limit(least, 0.0) - total, "m3/s"))
    return joined({"relaxed": each} for each in rows)["relaxed"]


def hydro_tables(
    case: "ScheduleCase[Any]",
    line: Timeline,
    hydro: Hydro,
    value: Callable[[Expression], Floats],
    keep: int | None = None,
) -> Tables:
    """The tables that every schedule has, for the first `keep` steps."""
    line = line[:keep]

    def kept(expression: Expression) -> Floats:
        return np.round(value(expression)[:keep], 10) + 0.0

    volume = {name: kept(each) for name, each in hydro.volume.items()}
    flow = {route: kept(each) for route, each in hydro.flow.items()}
    reservoirs = {
        name: {
            "volume_mm3": volume[name],
            "inflow_m3s": case.inflow(line, name) + case.inflow(line, name, unstorable=True),
        }
        for name in volume
    }
    stations = {
        name: {
            "power_mw": kept(each.power),
            "discharge_m3s": sum(map(kept, each.discharge.values())),
            "running_units": kept(each.running),
        }
        for name, each in hydro.stations.items()
    }
    flows = [
        line.table(
            {"kind": r.kind, "name": r.name, "source": r.source, "target": r.target, "flow_m3s": q}
        )
        for r, q in flow.items()
    ]
    return {
        "reservoirs": line.table_by("reservoir", reservoirs),
        "stations": line.table_by("station", stations),
        "flows": pd.concat(flows, ignore_index=True),
        "relaxed": _soft_limits(case, line, volume, flow),
    }
