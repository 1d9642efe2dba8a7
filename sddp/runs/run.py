"""The main job: train a policy, simulate it, and write everything to a folder."""

import math
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

from sddp.engine.evaluation.estimate import Gap, figures
from sddp.engine.evaluation.gap import final_gap
from sddp.engine.evaluation.inner import check_convex
from sddp.engine.evaluation.replication import on_fresh_sample
from sddp.engine.parallel.ranks import Ranks, world
from sddp.engine.policy import Policy, PolicyCore
from sddp.engine.settings import Settings
from sddp.engine.training.forward import SIMULATION, PathStream
from sddp.engine.training.loop import Trainer, warm_up
from sddp.engine.training.watchdog import stopped_by_signals
from sddp.errors import InputError, Interrupted, SolveError, Stranded
from sddp.files.stored.folder import CHECKPOINT, POLICY, REPORT, RESULTS, write_summary
from sddp.files.stored.policy import is_cut_file, write_policy
from sddp.files.stored.results import CONVERGENCE, WATER_VALUES, Result
from sddp.files.writing import writable, write_csv, write_text
from sddp.mediumterm.accuracy.errors import Accuracy
from sddp.mediumterm.accuracy.refiner import error_summary, refiner_for
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.future_profit import future_profit
from sddp.model.graph import compiled
from sddp.report.page import render
from sddp.runs import closing, output, restart, sampled
from sddp.runs.cycles import per_lap
from sddp.runs.diff import started_from
from sddp.runs.job import Job, Progress, Source, reporter
from sddp.runs.lock import claimed
from sddp.runs.signals import interruptible

SUBPROBLEM = "failed_subproblem.mps"


def _above_target(gap: Gap, target: float, stop_reason: str) -> str:
    most = f"{gap.upper_percent:.2g} % ({gap.upper_money:,.6g} in money)"
    if stop_reason == "gap":
        return (
            f"Training stopped on a check that was within the target of {target:g} %, but an "
            f"independent sample allows a gap of {most}. To narrow it, resume with a lower target."
        )
    return f"Training has not converged: the gap may be {most}, and the target is {target:g} %."


class _Run:
    def __init__(
        self, job: Job, trainer: Trainer, folder: Path, tell: Progress, every: float
    ) -> None:
        self.job, self.trainer, self.folder, self.tell = job, trainer, folder, tell
        self.policy, self.ranks = trainer.policy, trainer.ranks
        self._every, self._saved_at = every, self.policy.train_seconds
        self._logged_at = -math.inf
        self._time_spent: dict[str, float] = {}
        self.extras: dict[str, Any] = {}

    def checkpoint(self) -> None:
        self.ranks.first(lambda: write_policy(self.policy, self.folder / CHECKPOINT, self.job.case))

    def _log(self) -> None:
        """For whoever watches a batch job. A failure to write is reported by the checkpoint."""
        # A long table takes longer to write, so it is written less often.
        pause = max(1.0, self.policy.iterations / 1000)
        if self.ranks.rank == 0 and self.policy.train_seconds - self._logged_at >= pause:
            self._logged_at = self.policy.train_seconds
            with suppress(InputError):
                write_csv(self.folder / CONVERGENCE, self.policy.convergence)

    def after_iteration(self, policy: Policy) -> None:
        self.tell("Training", policy)
        self._log()
        if policy.train_seconds - self._saved_at >= self._every:
            self.trainer.settle()
            try:
                self.checkpoint()
            except InputError as error:
                self.tell(
                    f"Warning: {error}. Training goes on, and the last checkpoint stays.", None
                )
            self._saved_at = self.trainer.tick()

    def train(self, simulations: int) -> None:
        policy = self.policy
        policy.final_gap = None
        self.trainer.settings = sampled.with_share_of_time(self.trainer)
        self.trainer.run([self.after_iteration])
        if policy.stop_reason == "signal":
            raise Interrupted
        self._time_spent = self.trainer.time_spent()
        self.tell("Trained", self.trainer.front)
        self._estimate_gap(simulations)
        if self.job.problem.name:
            self.extras |= closing.close_on_the_tree(self.trainer)
            if self.extras:
                self._estimate_gap(simulations)
        if self.job.problem.sampling:
            self.checkpoint()
            self.extras |= sampled.bound_the_optimum(self.trainer, self.tell)

    def _estimate_gap(self, simulations: int) -> None:
        policy, settings = self.policy, self.trainer.settings
        if policy.gap is None and (simulations or settings.gap) and not policy.averse:
            self.tell("Estimating the gap", None)
            with stopped_by_signals(self.trainer.stages):
                policy.final_gap = final_gap(self.trainer.stages, settings.seed, simulations)

    def _summary(self, seconds: float) -> dict[str, Any]:
        policy, gap, case, target = (
            self.policy,
            self.policy.gap,
            self.job.case,
            self.trainer.settings.gap,
        )
        warnings = [*policy.warnings, *self.job.notes]
        if min(gap.percent if gap else 0, self.extras.get("inner_gap_percent", 0)) < 0:
            warnings.append(
                "The policy does better than the bound, so the bound is wrong. Look for a false "
                "future_bound or imported cut, and for numbers of very different size."
            )
        if policy.averse:
            warnings.append(
                "The run is risk averse: its bound is on the nested risk measure. The simulated "
                "mean is not comparable with it, so there is no gap."
            )
        if self.job.problem.average:
            warnings.append(
                "Without a discount the bound is on the long-run mean of one lap, such as a year. "
                "The simulated mean is for one walk through the stages from the initial state, "
                "and is not comparable with it."
            )
        if target and gap and gap.upper_percent > target:
            warnings.insert(0, _above_target(gap, target, policy.stop_reason))
        return {
            **({"name": self.job.name} if self.job.name else {}),
            **({"currency": case.settings.currency} if case else {}),
            "sense": policy.sense,
            "bound": policy.bound,
            **self.extras,
            "risk": self.trainer.settings.risk_name,
            **figures(gap),
            **per_lap(self.job.problem, policy),
            "gap_paths": gap.paths if gap else 0,
            "iterations": policy.iterations,
            "stop_reason": policy.stop_reason,
            "train_seconds": policy.train_seconds,
            "startup_seconds": seconds,
            "ranks": self.ranks.size,
            "hosts": len(self.ranks.hosts),
            "time_spent_seconds": self._time_spent,
            "solves": policy.solves,
            "cut_families": {name: count for name, count in policy.family_uses.items() if count},
            "settings": policy.settings,
            "warnings": warnings,
        }

    def finish(self, simulations: int, startup: float, earlier: Path | None) -> None:
        policy, case, stages = self.policy, self.job.case, self.trainer.stages
        if self.job.problem.sampling:
            stages = on_fresh_sample(stages, self.trainer.settings, 0)
        self.checkpoint()
        self.tell(f"Simulating {simulations} paths" if simulations else "Writing the results", None)
        accuracy = Accuracy(case.settings, case.forecast, policy) if case else None
        values = cache(accuracy.table) if accuracy else None
        if (
            case
            and simulations
            and (picture := future_profit(case, stages, self.trainer.settings.seed))
        ):
            self.extras["future_profit"] = picture
        source = PathStream(self.job.problem, self.trainer.settings.seed, SIMULATION)
        with output.staging(self.folder, self.ranks) as made:
            simulate = partial(output.simulate_to_file, stages, case, source)
            try:
                with stopped_by_signals(stages):
                    totals, accounts = simulate(simulations, made / RESULTS, values)
            except Stranded as error:
                policy.warnings.append(f"The policy needs more training to be simulated: {error}")
                totals, accounts = simulate(0, made / RESULTS, values)

            def write() -> None:
                summary = self._summary(startup) | output.simulation_summary(totals, accounts)
                if accuracy:
                    summary["water_values_now"] = accuracy.now()
                    summary["water_value_error"], missed = error_summary(accuracy, self.trainer)
                    summary["warnings"] += missed
                summary["warnings"] += accounts.warnings() if accounts else []
                if case and earlier and (change := started_from(earlier, case, policy)):
                    summary["started_from"] = change
                if self.job.problem.sampling:
                    summary = sampled.about_the_true_problem(summary)
                summary |= output.in_sample(summary, case)
                write_summary(made, summary)
                write_csv(made / CONVERGENCE, policy.convergence)
                if values:
                    write_csv(made / WATER_VALUES, values())
                write_text(made / REPORT, render(Result(made)))
                with writable(self.folder):
                    os.replace(self.folder / CHECKPOINT, self.folder / POLICY)
                output.publish(made, outdated=(WATER_VALUES, SUBPROBLEM))

            self.ranks.first(write)


def _as_begun(job: Job, stored: FittedCase | None) -> Job:
    """A run that began without the bound on spill goes on so, unless its case asks for it."""
    if not (stored and job.case) or stored.settings.detail.bounded_spill:
        return job
    if "bounded_spill" in job.case.settings.detail.model_fields_set:
        return job
    case = job.case.with_unbounded_spill()
    return Job(compiled(case.model()), case)


def _earlier_run(policy: PolicyCore, folder: Path, warm: Path | None) -> Path | None:
    """The policy remembers its warm start, so that a resumed run still reports its change."""
    if warm is None:
        return (folder / policy.warm_start).resolve() if policy.warm_start else None
    # A run that starts from its own folder replaces what it started from.
    path = os.path.relpath(warm.resolve(), folder.resolve())
    policy.warm_start = "" if path in (os.curdir, POLICY, CHECKPOINT) else path
    return warm


def _trainer(
    job: Job,
    folder: Path,
    given: dict[str, Any],
    settings: Settings,
    resume: bool,
    warm: Path | None,
    ranks: Ranks,
    tell: Progress,
) -> tuple[Job, Trainer]:
    path = ranks.shared(lambda: restart.resume_point(folder)) if resume else None
    cut_file = warm if warm and not path and is_cut_file(warm) else None
    source = None if cut_file else path or warm
    stored = restart.read_on_hosts(source, ranks) if source else None
    if path and stored:
        job, settings = restart.resumed(_as_begun(job, stored[1]), path, *stored, given)
        tell(f"Resuming after iteration {stored[0].iterations}", None)
    elif resume:
        tell(f"There is nothing to resume in {folder}, so the run starts", None)
    elif ranks.rank == 0 and (folder / CHECKPOINT).exists():
        tell(f"Warning: This run will replace {folder / CHECKPOINT}, as it does not resume.", None)
    on = f"{ranks.size} rank{'s' * (ranks.size > 1)}"
    tell(f"Loading the solver on {on} (its first use compiles it)", None)
    warm_up(ranks)
    trainer = job.trainer(settings, ranks, stored[0] if path and stored else None)
    if stored and not path:
        trainer, note = restart.warm_trainer(job, trainer, *stored)
        tell(note, None)
    return job, restart.imported_trainer(job, trainer, cut_file) if cut_file else trainer


def run(
    case: Source,
    out: str | PathLike[str],
    *,
    changes: Mapping[str, Any] | None = None,
    resume: bool = False,
    warm_start: str | PathLike[str] | None = None,
    checkpoint_seconds: float = 300.0,
    inner_bound: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Train and simulate a case file, a built-in example, a problem file, a `Case` or a `Model`.

    The results go to the folder `out`. `changes` are laid over a case file's tables, as in
    `load_case`. The settings are those of `train`, `simulations` and `water_value_error`, and
    override the case's.
    `warm_start` is an earlier run's folder or a .json of SDDP.jl's cuts. On SIGTERM, SIGUSR1 or
    SIGINT it writes a checkpoint and raises `Interrupted`, and `resume` goes on from there.
    """
    ranks, folder, start = world(), Path(out), time.perf_counter()
    tell, warm = reporter(progress, ranks), Path(warm_start) if warm_start else None
    if not checkpoint_seconds >= 0:
        raise InputError(f"checkpoint_seconds must be 0 or more, not {checkpoint_seconds}")
    with ranks.together(), interruptible(ranks), claimed(folder, ranks):
        job = Job.of(case, ranks, changes)
        chosen, simulations = job.settings(settings)
        if inner_bound:
            check_convex(job.problem)
        job, trainer = _trainer(
            job,
            folder,
            settings,
            chosen,
            resume,
            warm,
            ranks,
            tell,
        )
        this, startup = (
            _Run(job, trainer, folder, tell, checkpoint_seconds),
            time.perf_counter() - start,
        )
        trainer.refiner = refiner_for(job.case, trainer, settings)
        warm = _earlier_run(trainer.policy, folder, warm)
        try:
            this.train(simulations)
            if inner_bound:
                this.checkpoint()
                tell("Bounding from the other side", None)
                this.extras |= closing.from_the_other_side(trainer)
            this.finish(simulations, startup, warm)
        except Interrupted:
            this.checkpoint()
            raise Interrupted(
                f"Stopped by a signal. {folder / CHECKPOINT} can be resumed."
            ) from None
        except SolveError as error:
            this.checkpoint()
            where = f"The policy so far is in {folder / CHECKPOINT}"
            if error.subproblem:
                ranks.first(partial(write_text, folder / SUBPROBLEM, error.subproblem))
                where += f", and the problem in {folder / SUBPROBLEM}"
            error.args = (f"{error} {where}.",)
            raise
    result = Result(folder)
    result.policy = trainer.front
    return result
