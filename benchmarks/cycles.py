"""Cycles at realistic interest: the time to a gap of 1 %, and agreement with a long horizon.

mpiexec -n 2 python -m benchmarks.cycles [lyse] [brazil] [ten-years]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import sddp
from benchmarks.brazil_model import brazil
from benchmarks.common import data_folder
from sddp.engine.parallel.ranks import world

INTEREST = {"discount_percent_per_year": 5}


def say(text: str) -> None:
    if world().rank == 0:
        print(text, flush=True)


def tell(name: str, policy: sddp.Policy, gap: sddp.Gap | None) -> None:
    assert gap
    say(
        f"{name}: stopped on {policy.stop_reason} after {policy.train_seconds:.0f} s, bound "
        f"{policy.bound:.5g}, gap {gap.percent:.2f} %, at most {gap.upper_percent:.2f} %"
    )


def lyse(folder: Path, name: str, horizon: dict[str, Any], **settings: Any) -> sddp.Result:
    result = sddp.run("lyse", folder / name, changes={"horizon": horizon}, **settings)
    tell(name, result.policy, result.policy.gap)
    return result


def main(names: list[str], folder: Path) -> None:
    if "brazil" in names:
        model = brazil(data_folder() / "brazil", 13, discount=0.995, repeat_from=2)
        policy = sddp.train(model, gap=1, time_limit=60)
        tell("Brazil", policy, policy.gap or sddp.gap(model, policy, 128))
    if "lyse" in names:
        lyse(folder, "steady state", INTEREST | {"steady_state": True}, gap=1, time_limit=300)
    if "ten-years" in names:
        coarse, tables = INTEREST | {"block_hours": [56, 84, 28]}, []
        for name, horizon in (("for ever", {"steady_state": True}), ("ten years", {"weeks": 520})):
            table = lyse(folder, name, coarse | horizon, simulations=0).water_values
            full = table.groupby("reservoir")["volume_mm3"].transform("max")
            inside = (table["stage"] <= 52) & (table["volume_mm3"] / full).between(0.1, 0.9)
            tables.append(table.loc[inside, "value_per_mwh"].to_numpy())
        apart = 100 * np.abs(tables[0] / tables[1] - 1)
        say(f"first year, 3 blocks: median {np.median(apart):.2f} % apart")
        say(f"95 % of cells within {np.quantile(apart, 0.95):.2f} %")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as own:
        main(sys.argv[1:] or ["lyse", "brazil", "ten-years"], Path(world().all(own)[0]))
        world().all(None)
