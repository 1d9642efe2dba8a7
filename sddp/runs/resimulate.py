"""A stored policy on other input: new paths, history, a changed case, or the detailed model."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sddp.engine.evaluation.gap import half_width
from sddp.engine.evaluation.simulation import PathSource, stages_for
from sddp.engine.parallel.ranks import world
from sddp.engine.policy import PolicyCore
from sddp.engine.settings import check_count
from sddp.engine.training.caveats import cut_short
from sddp.engine.training.forward import SIMULATION, Paths, PathStream
from sddp.errors import InputError
from sddp.files.exchange.exporting import table_file
from sddp.files.stored.folder import POLICY, REPORT, RESULTS, write_summary
from sddp.files.stored.policy import policy_path
from sddp.files.stored.results import Result
from sddp.files.writing import write_csv, write_text
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.replay import replay_history, replay_process
from sddp.mediumterm.states import committed
from sddp.mediumterm.strategy import build_model
from sddp.model.graph import compiled
from sddp.model.problem import Problem
from sddp.report.page import render
from sddp.runs import output
from sddp.runs.job import Progress, Source, read_source, reporter
from sddp.runs.lock import claimed
from sddp.runs.restart import read_on_hosts
from solvers.jit import Floats

COMPARISON, LINEAR_RESULTS = "comparison.csv", "results_linear.h5"


def _check_same_system(new: FittedCase, old: FittedCase) -> None:
    """The policy knows its states only by their order."""
    for what, read in (
        ("reservoirs with storage", lambda s: s.storages),
        ("inflow series", lambda s: s.series_names),
        ("form of joint prices", lambda s: s.joint_prices and s.joint_prices.form),
        ("stations with a start cost", committed),
        ("ramping limits on", lambda s: [" ".join(p) for p, r in s.ruled_flows.items() if r.ramps]),
        ("travel times to", lambda s: [route.target for route in s.delayed]),
        ("stages of a", lambda s: s.horizon.period),
        ("start week", lambda s: s.horizon.start_week),
    ):
        if read(new.settings) != read(old.settings):
            raise InputError(
                f"the policy has the {what} {read(old.settings)}, but the case {read(new.settings)}"
            )


def _check_same_groups(new: FittedCase, old: FittedCase) -> None:
    lags = new.forecast.lags, old.forecast.lags
    if lags[0] and lags[1] and not np.array_equal(lags[0].places, lags[1].places):
        raise InputError("the policy's inflow has another order, or other groups, than the case's")


def _share_weeks(new: FittedCase, old: FittedCase) -> bool:
    """Whether a case's history has weeks that a policy's model was fitted to."""
    pairs = (new.history.inflow, old.history.inflow), (new.history.prices, old.history.prices)
    return any(a and b and np.isin(a.number, b.number).any() for a, b in pairs)


def _paths(
    source: FittedCase | Problem, historical: bool, fresh: bool, count: int, seed: int
) -> tuple[Problem, PathSource, int, dict[str, Any]]:
    """The problem, its paths, how many they are, and their labels."""
    if not (isinstance(source, FittedCase) and (historical or fresh)):
        problem = compiled(source.model()) if isinstance(source, FittedCase) else source
        return problem, PathStream(problem, seed, SIMULATION), count, {"seed": seed}
    parts = source.settings, source.history, source.forecast
    replay = replay_history(*parts) if historical else replay_process(*parts, count, seed)
    problem = compiled(build_model(source.settings, source.forecast, replay.forecast))
    count = replay.node.shape[1]
    outcome = np.tile(np.arange(count, dtype=np.int32), (len(replay.node), 1))
    return problem, Paths(replay.node, outcome), count, replay.labels or {"seed": seed}


def _comparison(linear: dict[str, Floats], detailed: dict[str, Floats]) -> pd.DataFrame:
    """The paths are the same, so the change has a far narrower interval than either mean."""
    rows = []
    for name, before in linear.items():
        change, size = detailed[name] - before, abs(before.mean()) or np.nan
        percents = 100 * change.mean() / size, 100 * half_width(change) / size
        rows.append((name, before.mean(), detailed[name].mean(), *percents))
    columns = ["quantity", "linear", "detailed", "change_percent", "change_half_width_percent"]
    return pd.DataFrame(rows, columns=columns)


def _solver_settings(source: FittedCase | Problem, policy: PolicyCore) -> PolicyCore:
    """A new case says how hard its MIPs are worked on."""
    if not isinstance(source, FittedCase):
        return policy
    given = source.settings.training
    changes = {n: getattr(given, n) for n in ("mip_gap", "mip_nodes", "solver")}
    return replace(policy, settings=policy.settings | changes)


def resimulate(
    policy: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    case: Source | None = None,
    simulations: int = 100,
    seed: int = 0,
    historical: bool = False,
    out_of_sample: bool = False,
    detailed: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Simulate the policy of a run's folder. `out` is its subfolder "simulation" unless given.

    `historical` follows each year of the case's series, and also writes `Result.tables` as CSV.
    `out_of_sample` follows the continuous process of joint prices. `detailed` runs the linear and
    the detailed model on the same paths, and compares them. `case` replaces the stored one.
    """
    check_count("simulations", simulations, 1)
    check_count("seed", seed, 0)
    if historical and out_of_sample:
        raise InputError("the paths are either historical or out of sample, not both")
    ranks = world()
    tell = reporter(progress, ranks)
    with ranks.together():
        path = ranks.each(lambda: policy_path(policy))
        folder = Path(out) if out else path.parent / "simulation"
        if ranks.shared(lambda: (folder / POLICY).exists()):
            raise InputError(f"{folder}: it holds a run, whose results would be overwritten")
        stored, trained = read_on_hosts(path, ranks)
        source = read_source(case, ranks) if case is not None else trained
        if source is None:
            raise InputError(f"{path}: it holds no hydro case, so give the problem to simulate")
        hydro = source if isinstance(source, FittedCase) else None
        if hydro is None and (historical or out_of_sample or detailed):
            raise InputError(
                "only a hydro case can be simulated on history, out of sample or in detail"
            )
        if hydro and detailed and hydro.settings.horizon.monthly:
            raise InputError("the detailed model needs weekly stages, and this case has months")
        if hydro and trained:
            _check_same_system(hydro, trained)
            _check_same_groups(hydro, trained)
        stored = _solver_settings(source, stored) if case is not None else stored
        versions = [(source, RESULTS)]
        if hydro and detailed:
            versions = [
                (hydro.with_commitment(False), LINEAR_RESULTS),
                (hydro.with_commitment(True), RESULTS),
            ]
        plans = [
            _paths(version, historical, out_of_sample, simulations, seed) for version, _ in versions
        ]
        for problem, *_ in plans:
            stored.check_fits(problem)
        with claimed(folder, ranks), output.staging(folder, ranks) as made:
            ran, solves = [], {"kernel": 0, "highs": 0}
            for (version, name), (problem, paths, count, _) in zip(versions, plans, strict=True):
                tell(
                    f"Simulating {count} paths{' in detail' * (detailed and name == RESULTS)}", None
                )
                stages, own = (
                    stages_for(problem, stored),
                    version if isinstance(version, FittedCase) else None,
                )
                ran.append(output.simulate_to_file(stages, own, paths, count, made / name))
                stages.take_counts(solves)

            def write() -> None:
                totals, accounts = ran[-1]
                summary: dict[str, Any] = (
                    {"name": hydro.name, "currency": hydro.settings.currency} if hydro else {}
                )
                summary |= {"sense": stored.sense, "historical": historical, "detailed": detailed}
                summary |= {"out_of_sample": True} if out_of_sample else {}
                summary |= output.simulation_summary(totals, accounts) | plans[-1][3]
                summary |= {
                    "ranks": ranks.size,
                    "solves": solves,
                    "warnings": cut_short(stored) + (accounts.warnings() if accounts else []),
                }
                if detailed:
                    total = "profit" if stored.sense == "max" else "cost"
                    table = _comparison(*({total: t} | a.by_path() for t, a in ran if a))
                    write_csv(made / COMPARISON, table)
                    summary["comparison"] = table.set_index("quantity").to_dict("index")
                unseen = historical and hydro and trained and not _share_weeks(hydro, trained)
                summary |= {"in_sample": []} if unseen else output.in_sample(summary, hydro)
                write_summary(made, summary)
                write_text(made / REPORT, render(Result(made)))
                for name, rows in Result(made).tables.items() if historical else ():
                    write_csv(made / table_file(name), rows)
                tables = [each.name for each in folder.glob(table_file("*"))]
                output.publish(made, outdated=(COMPARISON, LINEAR_RESULTS, *tables))

            ranks.first(write)
    return Result(folder)
