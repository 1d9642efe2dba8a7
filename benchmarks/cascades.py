"""Training on real cascades of rising size, with the kernel and with HiGHS alone."""

import argparse
from pathlib import Path

from benchmarks.common import cascade, scratch, show, trained

# The watercourse, a module of it, and the weeks that are trained.
CASCADES = (
    ("Lyse", "Lysebotn II", 8),
    ("Sira-Kvina", "TONSTAD", 8),
    ("Otra", "BROKKE", 6),
    ("all of SORLAND", None, 2),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fixed-head", action="store_true")
    given, rows = parser.parse_args(), []
    for name, module, weeks in CASCADES:
        with scratch() as folder:
            horizon = {"weeks": weeks, "start_week": 18}
            case = cascade(module, Path(folder), given.fixed_head, horizon=horizon)
        ours, theirs = (
            trained(case, iterations=3, forward_paths=4, solver=s) for s in ("auto", "highs")
        )
        seconds, solves = [t.policy.train_seconds for t in (ours, theirs)], ours.policy.solves
        size = (
            case.describe()["reservoirs"],
            len(ours.problem.stages[1].family.program.row_lower),
            weeks,
        )
        share = 100 * solves["kernel"] / sum(solves.values())
        rows.append([name, *size, *seconds, seconds[1] / seconds[0], share])
    show(
        ["watercourse", "modules", "rows", "weeks", "ours (s)", "HiGHS (s)", "ratio", "kernel (%)"],
        rows,
    )


if __name__ == "__main__":
    main()
