"""Checking a stored policy with HiGHS."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path

import pandas as pd

from sddp.engine.evaluation.inner import trained_measure
from sddp.engine.evaluation.verification import Finding, check_bound, check_stages
from sddp.engine.parallel.ranks import world
from sddp.engine.policy import Policy
from sddp.engine.risk import GivenRisk
from sddp.engine.settings import Settings, check_count
from sddp.engine.stages import Stages
from sddp.engine.training.caveats import from_whole_tree
from sddp.errors import InputError
from sddp.front import core
from sddp.mediumterm.case import Case
from sddp.runs.job import Job, Progress, Source, reporter
from sddp.runs.restart import read_on_hosts

STATES = 9
_COLUMNS = ["stage", "node", "kind", "cut", "state", "claimed", "achieved", "violation"]
_COLUMNS += ["tolerance", "checks", "valid"]


def _worst(findings: list[Finding], sign: float) -> dict[str, object]:
    worst = max(findings, key=lambda finding: finding.severity)
    sign = 1.0 if worst.kind == "feasibility cut" else sign
    return asdict(worst) | {
        "claimed": sign * worst.claimed,
        "achieved": sign * worst.achieved,
        "violation": worst.claimed - worst.achieved,
        "checks": len(findings),
        "valid": not worst.severity > 1,
    }


def verify(
    policy: Policy | str | PathLike[str],
    case: Source | None = None,
    *,
    states: int = STATES,
    seed: int = 0,
    risk: GivenRisk | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Check a policy's cuts and its bound with HiGHS. `policy` may be a folder or a file.

    No valid cut is beyond the expected optimum of the next stage, given that stage's cuts. That is
    checked at so many `states` of each stage: extreme ones, sampled ones, and those at which one
    cut stands out from the others. A feasibility cut must rule out no state that is feasible.
    The kernel only corrects an answer of HiGHS that fails its certificate.

    The table has the worst finding of each stage, and as stage 0 that of the bound, worst first.
    `violation` is how far what a cut `claimed` is beyond what the next stage `achieved`, and
    `valid` says that it is within `tolerance`. `case` is what was trained on, unless the policy's
    file holds a weekly case. A `RiskMeasure` of your own must be given again as `risk`.
    """
    check_count("states", states, 1)
    check_count("seed", seed, 0)
    ranks = world()
    tell = reporter(progress, ranks)
    with ranks.together():
        if isinstance(policy, Policy):
            stored, own = core(policy), None
        else:
            stored, own = read_on_hosts(Path(policy), ranks)
        if case is None and own:
            case = Case(own)
        if case is None:
            raise InputError("the policy holds no weekly case, so give the problem it was made for")
        problem = Job.of(case, ranks).problem
        if [stage.digest for stage in problem.stages] != stored.digests:
            raise InputError("the policy was trained on another model, so its cuts need not hold")
        measure = trained_measure(stored, risk)
        stages, rows = Stages(problem, stored, ranks, Settings(solver="highs", recycle=False)), []
        if stored.iterations and not from_whole_tree(stored):
            rows.append(_worst([check_bound(stages, measure)], problem.sign))
        for done, findings in enumerate(check_stages(stages, measure, states, seed), 1):
            rows += [_worst(findings, problem.sign)] if findings else []
            if done % 10 == 0:
                tell(f"Checked {done} of {len(problem.edges) - 1} stages", None)
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"valid": bool})
    order = (table["violation"] / table["tolerance"]).sort_values(ascending=False, kind="stable")
    table = table.loc[order.index].reset_index(drop=True)
    table.attrs["notes"] = []
    if stored.imported_from or stored.has_trusted_cuts:
        table.attrs["notes"].append(
            "Some cuts were imported, or came from a trusted family. Those may be valid and yet "
            "beyond what the next stage's cuts prove."
        )
    return table
