"""A job's files. They are made in a folder of their own, and moved in only when all are done."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from sddp.engine.evaluation.simulation import PathSource, Records, Simulation, run_paths
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.stages import Stages
from sddp.errors import InputError
from sddp.files.stored import chunks, hdf5
from sddp.files.stored.folder import SUMMARY
from sddp.files.stored.results import write_results
from sddp.files.writing import writable
from sddp.mediumterm.accounts import Accounts
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.rule_records import completed
from solvers.jit import Floats

_STAGING = ".unfinished"
_OF_THE_FIT = (
    *("bound", "inner_bound", "gap_percent", "gap_money", "per_lap", "water_values_now"),
    *("simulated_mean", "expected", "broken_limits", "comparison"),
)


def prepare(folder: Path) -> None:
    """Fail now, and not after training, if the folder cannot be written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file, and the results need a folder")
    with writable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def staging(folder: Path, ranks: Ranks) -> Iterator[Path]:
    made = folder / _STAGING

    def start() -> None:
        shutil.rmtree(made, ignore_errors=True)
        prepare(made)

    ranks.first(start)
    try:
        yield made
    finally:
        if ranks.rank == 0:
            shutil.rmtree(made, ignore_errors=True)


def publish(made: Path, outdated: tuple[str, ...] = ()) -> None:
    """The summary goes last, so a folder with a new summary has all its new files."""
    with writable(made.parent):
        for name in outdated:
            if not (made / name).exists():
                (made.parent / name).unlink(missing_ok=True)
        for path in sorted(made.iterdir(), key=lambda path: path.name == SUMMARY):
            os.replace(path, made.parent / path.name)


def simulate_to_file(
    stages: Stages,
    case: FittedCase | None,
    source: PathSource,
    count: int,
    path: Path,
    water_values: Callable[[], pd.DataFrame] | None = None,
) -> tuple[Floats, Accounts | None]:
    """Each path's total, and on rank 0 a hydro case's accounts."""
    ranks, accounts = stages.ranks, Accounts(case.settings) if case and count else None
    with ExitStack() as stack:
        writer: Any = ranks.first(lambda: stack.enter_context(write_results(path, case)))

        def pack(records: Records, part: int) -> tuple[dict[str, chunks.Packed], Any]:
            records = completed(case.settings, records) if case else records
            packed = {name: chunks.pack(values, part) for name, values in records.items()}
            return packed, accounts and accounts.entries(records)

        def store(first: int, part: tuple[dict[str, chunks.Packed], Any]) -> None:
            writer.append(first, part[0])
            if accounts:
                accounts.book(*part[1])

        def finish() -> None:
            hdf5.store(writer.file, {"totals": totals})
            if water_values:
                writer.add_water_values(water_values(), case)
            stack.close()

        totals = run_paths(stages, source, count, store, pack)
        ranks.first(finish)
    return totals, accounts


def simulation_summary(totals: Floats, accounts: Accounts | None) -> dict[str, Any]:
    simulation = Simulation(totals, {}) if len(totals) else None
    return {
        "simulations": len(totals),
        "simulated_mean": None if simulation is None else simulation.mean,
        "simulated_half_width": None if simulation is None else simulation.half_width,
        **({"expected": accounts.expected()} if accounts else {}),
        **({"broken_limits": accounts.limits.summary()} if accounts else {}),
    }


def in_sample(summary: dict[str, Any], case: FittedCase | None) -> dict[str, list[str]]:
    """Which figures of a summary come from a model that was fitted to series, or from those very
    series. A case without any has none."""
    if case is None or not (case.history.inflow or case.history.prices):
        return {}
    return {"in_sample": [key for key in _OF_THE_FIT if summary.get(key) is not None]}
