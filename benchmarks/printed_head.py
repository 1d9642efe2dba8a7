"""Equation (9) of the thesis's paper A.7 as printed, against each region with its own head.

Both forms have the same integer solutions, so any difference is that of their relaxations. The
plant is like Lysebotn 2 on Lyngsvatn, with synthetic prices and inflow.
"""

import argparse

import numpy as np

import sddp
from benchmarks.common import show
from sddp.engine.parallel.ranks import world

CAPACITY_MM3, HEADS_M, NOMINAL_HEAD_M = 524.6, (637.2, 687.2), 669.7
UNIT_M3S, UNIT_MW = np.array([12.0, 24.0, 30.0]), np.array([62.1, 144.4, 174.6])
HOURS, PRICE_SHAPE = np.array([56.0, 84.0, 28.0]), np.array([0.85, 1.05, 1.15])
MM3_PER_M3S_HOUR, END_VALUE_PER_MM3 = 0.0036, 1671 * 30.0
INFLOW_MM3 = 14 * np.array([0.3, 0.6, 0.9, 1.3, 1.9])


def planes(units: int) -> list[tuple[float, float, float]]:
    """Of power <= alpha discharge + b + beta head: the concave envelope of curve * head."""
    discharge, power = units * UNIT_M3S, units * UNIT_MW / NOMINAL_HEAD_M
    found = []
    for k, slope in enumerate(np.diff(power) / np.diff(discharge)):
        for head, corner in zip(HEADS_M, (k + 1, k), strict=True):
            found.append((slope * head, -slope * head * discharge[corner], power[corner]))
    return found


def plant(weeks: int, printed: bool) -> sddp.Model:
    model, (low, high) = sddp.Model(weeks, sense="max"), HEADS_M
    for week, stage in enumerate(model):
        volume = stage.state("volume", upper=CAPACITY_MM3, initial=360)
        head = low + (high - low) / CAPACITY_MM3 * (volume.start + volume.end) / 2
        on = stage.control("on", (2, len(HOURS)), upper=1, integer=True)
        discharge, power = stage.control("discharge", on.shape), stage.control("power", on.shape)
        stage.add(on.sum(0) <= 1)
        if not printed:
            share = stage.control("head", on.shape)
            stage.add(share <= high * on)
            stage.add(share.sum(0) + low * (1 - on.sum(0)) <= head)
        for c, units in enumerate((1, 2)):
            stage.add(discharge[c] >= units * UNIT_M3S[0] * on[c])
            stage.add(discharge[c] <= units * UNIT_M3S[-1] * on[c])
            stage.add(power[c] <= units * UNIT_MW[-1] * high / NOMINAL_HEAD_M * on[c])
            for alpha, b, beta in planes(units):
                own = head if printed else share[c]
                stage.add(power[c] <= alpha * discharge[c] + b * on[c] + beta * own)
        used = MM3_PER_M3S_HOUR * (discharge.sum(0) @ HOURS) + stage.control("spill")
        stage.add(volume.end == volume.start + stage.random(INFLOW_MM3) - used)
        price = (32 + 8 * np.cos(2 * np.pi * week / 52)) * PRICE_SHAPE
        left = END_VALUE_PER_MM3 * (volume.end - 360) * (week == weeks - 1)
        stage.objective(power.sum(0) @ (price * HOURS) + left)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=52)
    parser.add_argument("--iterations", type=int, default=15)
    given, rows = parser.parse_args(), []
    for name, printed in (("as printed", True), ("own share", False)):
        table = sddp.compare(
            plant(given.weeks, printed),
            ["benders", "benders,strengthened"],
            iterations=given.iterations,
            cut_schedule="all",
            simulations=16,
        )
        for row in table.itertuples():
            gap = f"{row.gap_percent:.3g} ± {row.gap_half_width_percent:.2g}"
            rows.append([name, row.cuts, row.bound / 1e6, gap])
    if world().rank == 0:
        show(["head", "cuts", "bound (millions)", "gap (%)"], rows)


if __name__ == "__main__":
    main()
