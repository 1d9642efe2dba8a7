"""Cut families side by side, on common paths."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from sddp.engine.defaults import FILE_SECONDS
from sddp.engine.evaluation.estimate import figures
from sddp.engine.evaluation.gap import final_gap
from sddp.engine.evaluation.simulation import run_paths
from sddp.engine.extension import StoppingRule
from sddp.engine.families import Cuts, choose, first_nonbinary_state
from sddp.engine.parallel.ranks import world
from sddp.engine.policy import Policy
from sddp.engine.stages import Stages
from sddp.engine.training.forward import SIMULATION, PathStream
from sddp.engine.training.loop import Trainer, warm_up
from sddp.errors import InputError, Stranded
from sddp.files.stored.policy import read_policy, write_policy
from sddp.files.writing import write_csv, write_text
from sddp.front import core
from sddp.model.problem import Problem
from sddp.report.page import render_comparison
from sddp.runs import output
from sddp.runs.job import Job, Progress, Source, reporter
from sddp.runs.lock import claimed

_SNAPSHOTS, _FIRST_SECONDS = 4, 0.5


def _usual_combinations(problem: Problem) -> list[Cuts]:
    """Those of the thesis, and then the default."""
    if not problem.integer:
        return ["benders"]
    both = "benders,strengthened"
    if not problem.plain:
        return ["benders", both]
    return [
        "benders",
        both,
        f"{both},lagrangian",
        *([] if first_nonbinary_state(problem) else [f"{both},integer"]),
        *([None] if len(choose(None, problem)) > 1 else []),
    ]


class _Snapshots:
    """The policy each time its training time has doubled. The last few are valued afterwards, so
    that this takes nothing from the time that the rows share."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._due = folder, _FIRST_SECONDS
        self._files: deque[Path] = deque()

    def __call__(self, policy: Policy) -> None:
        if policy.train_seconds >= self._due:
            self._due = 2 * policy.train_seconds
            self._files.append(self._folder / f"{policy.iterations}.h5")
            write_policy(core(policy), self._files[-1], None)
            if len(self._files) > _SNAPSHOTS:
                self._files.popleft().unlink()

    def values(self, trainer: Trainer, simulations: int) -> dict[int, float]:
        """By iteration, on the paths that the finished policy is valued on."""
        problem, settings, values = trainer.problem, trainer.settings, {}
        for policy in map(read_policy, self._files):
            if policy.iterations < trainer.policy.iterations:
                stages = Stages(problem, policy, trainer.ranks, settings)
                if gap := final_gap(stages, settings.seed, simulations):
                    values[policy.iterations] = policy.bound + problem.sign * gap.money
        return values


def _assess(trainer: Trainer, simulations: int) -> dict[str, Any]:
    policy, seed = trainer.policy, trainer.settings.seed
    gap, totals = final_gap(trainer.stages, seed, simulations), np.zeros(0)
    found = {name: np.nan if value is None else value for name, value in figures(gap).items()}
    with suppress(Stranded):
        source = PathStream(trainer.problem, seed, SIMULATION)
        totals = run_paths(trainer.stages, source, simulations, lambda *_: None)
    plain = output.simulation_summary(totals, None)
    return {
        "bound": policy.bound,
        "policy_value": policy.bound + trainer.problem.sign * found["gap_money"],
        "gap_percent": found["gap_percent"],
        "gap_half_width_percent": found["gap_half_width_percent"],
        **{
            name: np.nan if plain[name] is None else plain[name]
            for name in ("simulated_mean", "simulated_half_width")
        },
        "iterations": policy.iterations,
        "train_seconds": policy.train_seconds,
        "stop_reason": policy.stop_reason,
        "gap_money": found["gap_money"],
        "gap_upper_money": found["gap_upper_money"],
    }


def compare(
    case: Source,
    cuts: Sequence[Cuts] | None = None,
    out: str | PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Train once for each combination of cut families, and return a row for each.

    `case`, `changes` and the settings are as in `run`. Each row trains until it closes its gap or
    stalls, and at most for the same time: 300 seconds, unless there is a limit on the time or the
    iterations. Unless `cuts` is given, the rows are the families of the thesis and the default.

    With `out` it also writes compare.csv, compare_convergence.csv and compare.html there. The last
    two have the policy's value at a few earlier times. `attrs["warnings"]` lists those of each run.
    """
    if settings.get("water_value_error") is not None:
        raise InputError("water_value_error is for `run`, as a comparison writes no water values")
    ranks = world()
    tell = reporter(progress, ranks)
    with ranks.together(), claimed(Path(out) if out else None, ranks):
        job = Job.of(case, ranks, changes)
        chosen, simulations = job.settings(settings)
        if chosen.time_limit is None and chosen.iterations is None:
            chosen = replace(chosen, time_limit=FILE_SECONDS)
        wanted = [cuts] if isinstance(cuts, str) else cuts or _usual_combinations(job.problem)
        combinations = {}
        for families in (choose(each, job.problem) for each in wanted):
            label = "+".join(family.name for family in families)
            if label in combinations:
                raise InputError(f"the combination {label} is given twice")
            combinations[label] = families
        warm_up(ranks)
        rows, histories, warnings = [], [], []
        for label, families in combinations.items():
            tell(f"Cuts: {label}", None)
            trainer = job.trainer(replace(chosen, cuts=families), ranks)
            with TemporaryDirectory(prefix="sddp-compare-") as scratch:
                snapshots = _Snapshots(Path(scratch))
                rules: list[StoppingRule] = [lambda policy: tell("Training", policy)]
                rules += [snapshots] if out else []
                tell("Trained", trainer.run(rules))
                values = snapshots.values(trainer, simulations)
            for warning in trainer.policy.warnings:
                tell(f"Warning: {warning}", None)
                warnings.append(f"{label}: {warning}")
            assessed = _assess(trainer, simulations)
            rows.append({"cuts": label} | assessed)
            values[trainer.policy.iterations] = assessed["policy_value"]
            course = trainer.policy.convergence[["iteration", "bound", "seconds"]]
            histories.append(
                course.assign(cuts=label, policy_value=course["iteration"].map(values))
            )
        table, history = pd.DataFrame(rows), pd.concat(histories, ignore_index=True)
        table.attrs["warnings"] = warnings

        def write(folder: Path) -> None:
            write_csv(folder / "compare.csv", table)
            write_csv(folder / "compare_convergence.csv", history)
            name, unit = job.name, job.case.settings.currency if job.case else ""
            write_text(folder / "compare.html", render_comparison(name, unit, table, history))

        if out:
            ranks.first(lambda: write(Path(out)))
    return table
