"""Stage problems from training, solved again by the kernel and by HiGHS.

HiGHS gets every advantage: the scaled problem, the same order and starting basis, only the cuts
that it needs, and its best of several option sets. Only the time inside its `run` counts, while
the kernel's time is the whole call, with the cut scan and the certificate.
"""

import argparse
import time
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import highspy
import numpy as np

from benchmarks.common import show, trained
from sddp.engine.stages import Stages
from sddp.engine.subproblems import Layout
from sddp.engine.training.loop import Trainer
from solvers import highs
from solvers.batch import BY_HIGHS, WORK

LP_OPTIONS = {
    "default": {},
    "Devex": {"simplex_dual_edge_weight_strategy": 1},
    "Dantzig": {"simplex_dual_edge_weight_strategy": 0},
    "Devex, unscaled": {"simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0},
    "Devex, unscaled, unperturbed": {
        "simplex_dual_edge_weight_strategy": 1,
        "simplex_scale_strategy": 0,
        "dual_simplex_cost_perturbation_multiplier": 0.0,
    },
}
MIP_OPTIONS = {"small-MIP options": {}, "and no heuristics": {"mip_heuristic_effort": 0.0}}


def replay(
    stages: Stages, states: list[np.ndarray], every: int, trials: int
) -> tuple[np.ndarray, float]:
    """The rows of all the tables, and the seconds of the calls."""
    tables, seconds = [], 0.0
    for stage in stages.solvers[1::every]:
        nodes = np.arange(stage.arrays.nodes, dtype=np.int32)
        layout = Layout(stage, np.repeat(np.arange(trials), len(nodes)), np.tile(nodes, trials))
        batch = layout.batch(integer=True)
        batch.point[:] = states[stage.number - 2][layout.trial]
        start = time.perf_counter()
        stage.solve(batch)
        seconds += time.perf_counter() - start
        stage.check(batch)
        tables.append(np.column_stack([batch.value, batch.table[:, [WORK, BY_HIGHS]]]))
    return np.concatenate(tables), seconds


def compare(trainer: Trainer, every: int, trials: int, paths: int = 100) -> None:
    """Replay the first `trials` of so many paths, in `every` stage from the second on."""
    integer, states = trainer.problem.integer, trainer.forward.sample(paths).states
    settings, sample = replace(trainer.settings, mip_nodes=None), (every, trials)

    def stages(solver: str) -> Stages:
        return Stages(
            trainer.problem, trainer.policy, trainer.ranks, replace(settings, solver=solver)
        )

    ours, seconds = replay(stages("auto"), states, *sample)
    pivots, handed = ours[:, 1].mean(), int(ours[:, 2].sum())
    print(f"{len(ours)} solves of {trainer.problem.stages[1].family.program.matrix.shape}.")
    print(
        f"Kernel: {1e6 * seconds / len(ours):.0f} us and {pivots:.0f} pivots each; "
        f"{handed} handed to HiGHS.\n"
    )
    rows, honest_run = [], highspy.Highs.run
    for name, options in (MIP_OPTIONS if integer else LP_OPTIONS).items():
        inside: list[float] = []

        def timed_run(model: Any, inside: list[float] = inside) -> Any:
            start = time.perf_counter()
            status = honest_run(model)
            inside.append(time.perf_counter() - start)
            return status

        with patch.dict(highs._OPTIONS, options), patch.object(highspy.Highs, "run", timed_run):
            theirs, _ = replay(stages("highs"), states, *sample)
        difference = np.abs(theirs[:, 0] / ours[:, 0] - 1).max()
        rows.append(
            [name, 1e6 * sum(inside) / len(ours), sum(inside) / seconds, f"{difference:.0e}"]
        )
    show(["HiGHS", "us a solve", "ratio", "largest relative difference"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="lyse")
    trainer = trained(parser.parse_args().example, iterations=3, cuts="benders")
    compare(trainer, every=4, trials=1 if trainer.problem.integer else 2)


if __name__ == "__main__":
    main()
