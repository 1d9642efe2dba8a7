"""The three forms of joint prices, on the same paths of the continuous process.

With Benders cuts, each form trains for about as long. It runs under mpiexec too.
"""

import argparse
from pathlib import Path

import sddp
from benchmarks.common import scratch, show
from sddp.engine.evaluation.gap import half_width
from sddp.engine.parallel.ranks import world

# The form, its cuts, and its iterations.
ROWS = [
    ("lattice", "benders", 3),
    ("objective_states", "benders", 20),
    ("binary", "benders", 6),
]
STRENGTHENED = "binary", "benders,strengthened", 6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="lyse-prices")
    parser.add_argument("--weeks", type=int, default=52)
    parser.add_argument("--paths", type=int, default=100)
    parser.add_argument("--effort", type=int, default=1, help="multiplies the iterations")
    parser.add_argument("--strengthened", action="store_true", help="adds a slow row")
    given, rows, totals, ranks = parser.parse_args(), [], {}, world()
    for form, cuts, iterations in ROWS + [STRENGTHENED] * given.strengthened:
        changes = {"horizon": {"weeks": given.weeks}, "joint_prices": {"form": form}}
        settings = {"iterations": given.effort * iterations, "gap": 0, "cuts": cuts}
        settings["cut_schedule"] = "all"
        with scratch() as temporary:
            folder = Path(ranks.all(temporary)[0])
            s = sddp.run(
                sddp.load_case(given.case, changes), folder, simulations=8, **settings
            ).summary
            paths = sddp.resimulate(folder, simulations=given.paths, out_of_sample=True).simulation
            assert paths is not None
            totals[form] = paths.totals
            ranks.all(None)  # every rank has read the results
        change = 100 * (totals[form] - totals["lattice"]) / abs(totals["lattice"].mean())
        gap = f"{s['gap_percent']:.2f} ± {s['gap_half_width_percent']:.2f}"
        against = f"{change.mean():.2f} ± {half_width(change):.2f}"
        figures = s["iterations"], s["train_seconds"], s["bound"], gap, paths.mean, against
        rows.append([form, cuts, *figures])
    if ranks.rank == 0:
        header = "form", "cuts", "iterations", "training (s)", "bound", "own gap (%)"
        show([*header, "out of sample", "against the lattice (%)"], rows)


if __name__ == "__main__":
    main()
