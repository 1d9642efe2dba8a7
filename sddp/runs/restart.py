"""Starting from a stored policy: resuming the same run, or warming up a new one."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sddp.engine.families import choose
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.policy import PolicyCore
from sddp.engine.risk import NEUTRAL
from sddp.engine.settings import Settings
from sddp.engine.training.loop import Trainer
from sddp.errors import InputError
from sddp.files.stored.folder import CHECKPOINT, POLICY
from sddp.files.stored.policy import policy_path, read_policy, stored_case
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.results.weeks import same_weeks
from sddp.model.graph import compiled
from sddp.runs.differences import case_differences
from sddp.runs.job import Job
from sddp.runs.warm import warm_trials
from sddp.system.schema import WEEKS

# The limits may change on resuming. These may not, as they decide which cuts are made.
_FIXED = ["forward_paths", "seed", "recycle", "cut_schedule", "solver", "mip_gap", "mip_nodes"]
_FIXED += ["cuts", "risk", "multi_cuts", "along", "width", "waves", "first_paths", "relax"]
_HARMLESS = "name", "description", "currency", "file", "shop_name", "module_number"
_SHOWN = 8


def _changes_the_cuts(keys: tuple[str, ...]) -> bool:
    if keys[:1] == ("training",):
        return keys[1] in _FIXED
    return not keys or keys[-1] not in _HARMLESS


def _digests(job: Job) -> list[str]:
    return [stage.digest for stage in job.problem.stages]


def resume_point(folder: Path) -> Path | None:
    return next((folder / name for name in (CHECKPOINT, POLICY) if (folder / name).exists()), None)


def resumed(
    job: Job,
    path: Path,
    policy: PolicyCore,
    case: FittedCase | None,
    given: Mapping[str, Any],
) -> tuple[Job, Settings]:
    """What to go on with. Settings that are not given again are the stored run's."""
    found = case_differences(case, job.case) if case and job.case else []
    changes = [each.text for each in found if _changes_the_cuts(each.keys)]
    if case and job.case and not changes and _digests(job) != policy.digests:
        # Another processor or release may fit the same series otherwise. The cuts need the old fit.
        same_fit = replace(job.case, forecast=case.forecast)
        job = Job(compiled(same_fit.model()), same_fit)
    digests = _digests(job)
    if not changes and digests != policy.digests:
        differing = (
            t
            for t, pair in enumerate(zip(digests, policy.digests, strict=False))
            if len(set(pair)) > 1
        )
        t = next(differing, None)
        changes.append(
            "the number of stages differs" if t is None else f"the data of stage {t + 1} differ"
        )
    if not changes and not policy.starts_as(job.problem):
        changes.append("the initial state differs")
    before = {"risk": NEUTRAL, "multi_cuts": False, "along": None, "width": None, "waves": 1}
    before |= {"first_paths": None, "relax": False} | policy.settings
    settings, _ = job.settings(given, {name: before[name] for name in _FIXED})
    families = [family.name for family in choose(settings.cuts, job.problem)]
    now = {"along": None} | settings.record(families)
    changes += [f"{n} was {before[n]!r} and is {now[n]!r}" for n in _FIXED if before[n] != now[n]]
    if changes:
        more = [f"and {len(changes) - _SHOWN} more"] if len(changes) > _SHOWN else []
        raise InputError(
            f"{path}: it cannot be resumed, because {'; '.join(changes[:_SHOWN] + more)}. "
            "Run without resume, or use it as a warm start."
        )
    return job, settings


def read_stored(path: Path, cuts: bool = True) -> tuple[PolicyCore, FittedCase | None]:
    path = policy_path(path)
    return read_policy(path, cuts=cuts), stored_case(path)


def read_on_hosts(path: Path, ranks: Ranks) -> tuple[PolicyCore, FittedCase | None]:
    """As `read_stored`. One rank of each host reads the cuts, into memory that its ranks share."""
    policy, case = ranks.each(lambda: read_stored(path, cuts=ranks.host.rank == 0))
    policy.share(ranks)
    return policy, case


def _like_stages(job: Job, old: PolicyCore, old_case: FittedCase | None) -> list[int]:
    """For each stage but the last, an old one with cuts: the same week, or the nearest season."""
    last, count = max(old.stages - 2, 0), len(job.problem.stages) - 1
    if not (job.case and old_case):
        return [min(t, last) for t in range(count)]
    before, now = old_case.settings.horizon, job.case.settings.horizon
    same, seasons, sources = same_weeks(before, now), before.seasons[: last + 1], []
    for t, season in enumerate(now.seasons[:count]):
        # Of equally near weeks the latest, as the end of the horizon shapes the cuts before it.
        apart = np.abs((seasons - season + WEEKS // 2) % WEEKS - WEEKS // 2)
        nearest = last - int(apart[::-1].argmin())
        sources.append(min(same[t], last) if t in same else nearest)
    return sources


def imported_trainer(job: Job, trainer: Trainer, path: Path) -> Trainer:
    policy = trainer.ranks.each(lambda: read_policy(path, job.problem))
    policy.imported_from = path.name
    return job.trainer(trainer.settings, trainer.ranks, policy)


def _whole_at_first(policy: PolicyCore) -> set[int]:
    """The first stage's states whose cuts may hold at whole numbers only."""
    if "whole_at_first" in policy.graph:
        return set(policy.graph["whole_at_first"])
    # Release 1.0 did not store that, and these families of it hold between the whole numbers too.
    pool = policy.pools[0]
    anywhere = policy.family_uses.keys() <= {"benders", "strengthened", "lagrangian"}
    if anywhere and not pool.planes.feasibility_count.any():
        return set()
    states = np.concatenate([pool.trial_states(node) for node in range(pool.nodes)])
    return set(np.flatnonzero((states == states.round()).all(axis=0)).tolist())


def warm_trainer(
    job: Job, trainer: Trainer, old: PolicyCore, old_case: FittedCase | None
) -> tuple[Trainer, str]:
    """Old cuts are kept only if every later stage is unchanged, as otherwise they may be wrong."""
    new = PolicyCore.empty(job.problem)
    fits = (old.sense, old.states) == (new.sense, new.states) and old.iterations > 0
    fits = fits and old.settings.get("risk", NEUTRAL) == trainer.settings.risk_name
    # The first stage is a later one too, if a cycle leads back to it.
    first = min(edge.child for edge in job.problem.edges[1:]) if len(job.problem.edges) > 1 else 1
    same = old.digests[first:] == new.digests[first:] and old.pools[0].nodes == new.pools[0].nodes
    still_whole = _whole_at_first(old) <= _whole_at_first(new)
    if fits and same and still_whole:
        new.pools, new.bases, new.lap_cost = old.pools, old.bases, old.lap_cost
        new.imported_from, new.has_trusted_cuts = old.imported_from, old.has_trusted_cuts
        new.family_uses = dict.fromkeys(old.family_uses, 0)
        note = "Only the first stage differs, so the stored cuts are kept."
        return job.trainer(trainer.settings, trainer.ranks, new), note
    trials = warm_trials(trainer, old, _like_stages(job, old, old_case))
    if all(map(len, trials.states)):
        trainer.policy.training.trials, trainer.policy.training.warm = trials, True
    cause = "Later stages or the risk measure differ"
    if fits and same:
        cause = "The stored cuts may hold only where a state of the first stage is whole"
    return trainer, f"{cause}, so new cuts are made at the stored trial states."
