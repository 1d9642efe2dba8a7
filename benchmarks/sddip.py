"""Integer problems by cuts alone, with default settings. Run it under mpiexec for more ranks.

Lot sizing is the benchmark of Ahmed, Cabral and da Costa (2022). Its published bounds are from the
logs of Fuellner's DynamicSDDiP.jl.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sddp
from benchmarks.common import data_folder, show
from sddp.engine.evaluation.gap import estimate_gap, usual_paths
from sddp.engine.parallel.ranks import world
from sddp.engine.training.loop import Trainer, warm_up
from sddp.engine.training.sweep import exact_cost
from sddp.runs.job import Job

HYDRO_CASE = "summer-rule"
_BATCH, _MOST_STOCK = 175, 600
_WHOLE_LEAVES, _LOT_PATHS = 20_000, 2000
_CAPACITY = {3: 175, 10: 525}


def lot_sizing(products: int, stages: int, binary: bool = False) -> sddp.Model:
    """Products share one machine, and each batch takes a set-up. With `binary`, a stock is a whole
    number in ten binary digits."""
    folder = data_folder() / "lot_sizing"
    table = pd.read_csv(folder / "products.csv")[:products]
    costs = {name: column.to_numpy() for name, column in table.items()}
    demands = pd.read_csv(folder / f"demand_{products}.csv").drop(columns="outcome")
    model, step = sddp.Model(stages), 1 if binary else None
    for stage, (_, rows) in zip(model, demands.groupby("stage"), strict=False):
        stock = stage.state("stock", products, upper=_MOST_STOCK, initial=0, precision=step)
        made, lost = stage.control("made", products), stage.control("lost", products)
        setup = stage.control("setup", products, upper=1, integer=True)
        demand = stage.random(rows.drop(columns="stage").to_numpy())
        stage.add(stock.end == stock.start + made + lost - demand, "balance")
        stage.add(made <= _BATCH * setup, "batch")
        stage.add(made.sum() + costs["setup_time"] @ setup <= _CAPACITY[products], "machine")
        stage.objective(
            costs["setup_cost"] @ setup
            + costs["holding_cost"] @ stock.end
            + costs["lost_sale_cost"] @ lost
        )
    return model


def _file(path: str) -> Any:
    return data_folder() / path


@dataclass(frozen=True)
class Row:
    source: Callable[[], Any]
    seconds: float
    mark: float | None = None
    """The optimum, or a published bound. The table says when our bound came within 1e-6 of it."""


ROWS = {
    "commitment": Row(partial(_file, "sddip/commitment.sof.json.gz"), 60, 30963.0990),
    "knapsack": Row(partial(_file, "sddip/knapsack.sof.json.gz"), 60, 914.3994),
    "lots-3x4": Row(partial(lot_sizing, 3, 4), 60, 1501),
    "lots-3x4-binary": Row(partial(lot_sizing, 3, 4, True), 60, 1501),
    "lots-3x16": Row(partial(lot_sizing, 3, 16), 300, 6832),
    "lots-3x16-binary": Row(partial(lot_sizing, 3, 16, True), 300, 6832),
    "lots-10x16": Row(partial(lot_sizing, 10, 16), 120, 23038),
    "dcap233-200": Row(partial(_file, "smps/siplib/dcap233/dcap233-200.sto"), 300, 1834.565368),
    **{
        f"sldp-{n}": Row(partial(_file, f"stochoptformat/sldp_example_two_{n}.sof.json.gz"), 60)
        for n in (2, 3, 6)
    },
    "lyse-mip-8-bits": Row(lambda: sddp.load_case("lyse-mip", {"detail": {"state_bits": 8}}), 300),
    HYDRO_CASE: Row(lambda: HYDRO_CASE, 300),
}


def _gap(trainer: Trainer, hydro: bool) -> str:
    """In percent of the bound. On a small tree it is exact."""
    problem, policy = trainer.problem, trainer.policy
    if problem.tree_sizes[-1] <= _WHOLE_LEAVES:
        excess = exact_cost(trainer.stages) - problem.sign * policy.bound
        return f"{100 * excess / abs(policy.bound):.3g}"
    paths = usual_paths(problem) if hydro else _LOT_PATHS
    gap = policy.gap or estimate_gap(trainer.stages, trainer.settings.seed, paths)
    return f"{gap.percent:.3g} ± {gap.half_width_percent:.2g}"


def measure(row: Row, **settings: Any) -> list[Any]:
    """Training is that of `sddp run`, but a stalled run is not finished on the whole tree."""
    job = Job.of(row.source(), world())
    chosen = job.settings(settings)[0]
    trainer, start = job.trainer(chosen, world()), time.process_time()
    policy = trainer.run()
    processor, seconds = time.process_time() - start, None
    if row.mark is not None:
        short = job.problem.sign * (row.mark - np.array(policy.bounds))
        reached = np.flatnonzero(short <= 1e-6 * abs(row.mark))
        seconds = policy.seconds[reached[0]] if len(reached) else None
    return [
        f"{policy.bound:.9g}",
        _gap(trainer, hydro=job.case is not None),
        "-" if row.mark is None else f"{row.mark:.9g}",
        "-" if seconds is None else seconds,
        policy.stop_reason,
        policy.iterations,
        policy.train_seconds,
        processor,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--time-limit", type=float, help="in place of each row's own")
    parser.add_argument("--cuts", help="in place of the default families")
    given = parser.parse_args()
    for name in sorted(set(given.names) - ROWS.keys()):
        parser.error(f"there is no row '{name}'")
    warm_up(world())
    rows = []
    for name in given.names or ROWS:
        limit = given.time_limit or ROWS[name].seconds
        rows.append([name, *measure(ROWS[name], time_limit=limit, cuts=given.cuts)])
    if world().rank == 0:
        header = "problem", "bound", "gap (%)", "mark", "at the mark (s)", "stop", "iterations"
        show([*header, "training (s)", "processor (s)"], rows)


if __name__ == "__main__":
    main()
