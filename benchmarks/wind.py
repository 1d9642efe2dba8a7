"""Wind from 5 to 50 % of the demand, with and without reserve from wind. It runs under mpiexec too.

All farms are scaled alike. The reserve requirements grow by 2.5 % for each percent of wind, of
what they would be without any. Every row is simulated on the same paths.
"""

import argparse
from typing import Any

import sddp
from benchmarks.common import show, trained
from benchmarks.studies import simulated
from sddp.engine.evaluation.gap import half_width
from sddp.engine.parallel.ranks import world
from sddp.front import core
from sddp.mediumterm.strategy import mean_wind

GROWTH = 0.025
COLUMNS = {
    "reserve_up_price_per_mw_hour": "price up",
    "reserve_down_price_per_mw_hour": "price down",
    "wind_reserve_up_mw": "wind up (MW)",
    "spill_mm3": "spill (Mm3)",
}


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, dict):
        return {weeks: amount * factor for weeks, amount in value.items()}
    return value and value * factor


def with_wind(case: sddp.Case, percent: float, reserve: str) -> dict[str, Any]:
    """The changes that give the case this share of wind."""
    s, figures = core(case).settings, case.describe()
    own = 100 * figures["mean_wind_mw"] / figures["mean_demand_mw"]
    size, need = percent / own, (1 + GROWTH * percent) / (1 + GROWTH * own)
    means = mean_wind(s, core(case).forecast).sum(axis=1).tolist()
    farms = {
        name: {"capacity_mw": size * farm.capacity_mw, "mean_mw": size * mean, "reserve": reserve}
        for (name, farm), mean in zip(s.wind.items(), means, strict=True)
    }
    areas = {
        name: {
            key: _times(getattr(area, key), need) for key in ("reserve_up_mw", "reserve_down_mw")
        }
        for name, area in s.areas.items()
    }
    return {"wind": farms, "areas": areas}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="hydro-wind")
    parser.add_argument("--shares", type=float, nargs="+", default=[5, 10, 15, 20, 30, 50])
    parser.add_argument("--iterations", type=int, default=2)
    parser.add_argument("--paths", type=int, default=48)
    given, rows = parser.parse_args(), []
    case = sddp.load_case(given.case)
    if not case.describe().get("mean_wind_mw") or not case.describe()["mean_demand_mw"]:
        parser.error("the case needs wind and a demand")
    for percent in given.shares:
        totals = {}
        for reserve in ("none", "both"):
            changed = sddp.load_case(given.case, with_wind(case, percent, reserve))
            policy = trained(changed, iterations=given.iterations).front
            paths, means = simulated(changed, policy, given.paths)
            totals[reserve] = paths.totals / (1e6 if policy.sense == "max" else -1e6)
            gain = totals[reserve] - totals["none"]
            figures = [means.get(key) for key in COLUMNS]
            rows.append([percent, reserve, *figures, f"{gain.mean():.2f} ± {half_width(gain):.2f}"])
    if world().rank == 0:
        show(["wind (%)", "its reserve", *COLUMNS.values(), "gain (millions)"], rows)


if __name__ == "__main__":
    main()
