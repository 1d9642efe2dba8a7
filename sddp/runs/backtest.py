"""The backtest: what the policy would have earned in real years that it was not fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sddp.engine.parallel.ranks import Alone, Ranks, world
from sddp.engine.settings import check_count, make_settings
from sddp.engine.training.loop import warm_up
from sddp.errors import InputError
from sddp.files.writing import to_json, write_csv, write_text
from sddp.mediumterm.backtest.operation import POLICY, Trial, other_models
from sddp.mediumterm.backtest.scores import by_strategy, by_year, verdicts
from sddp.mediumterm.backtest.years import Pair, for_any_year, pairs
from sddp.mediumterm.case import FittedCase
from sddp.report.backtest import render_backtest
from sddp.runs import output
from sddp.runs.job import Progress, Source, read_source, reporter
from sddp.runs.lock import claimed
from sddp.version import release


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` found. Money is discounted to each year's start, and a cost is negative."""

    strategies: pd.DataFrame
    """A row for each: its mean `total` a year, and its `gain` over the policy in the same years,
    each with the half width of its 95 % interval."""
    years: pd.DataFrame
    """By year and strategy: the `total`, which is the year's `profit` and its `water_left`."""
    weeks: pd.DataFrame
    """The same by week, with the generation, the spill and the stored energy."""
    summary: dict[str, Any]
    """The settings, the findings in words, the warnings, and what was `in_sample`."""

    def __repr__(self) -> str:
        return f"Backtest({len(self.strategies)} strategies, {len(self.summary['years'])} years)"


def _replay(trial: Trial, tested: list[Pair], ranks: Ranks, tell: Progress) -> pd.DataFrame:
    """Each year is one rank's own work, so the result does not depend on their number."""
    tables = []

    def work(own: list[Pair]) -> list[pd.DataFrame]:
        return [trial.run(pair, Alone(ranks)) for pair in own]

    for first in range(0, len(tested), ranks.size):
        now = tested[first : first + ranks.size]
        done = ranks.all(ranks.each(partial(work, now[ranks.rank : ranks.rank + 1])))
        tables += [table for own in done for table in own]
        tell(f"Replayed {len(tables)} of {len(tested)} years", None)
    return pd.concat(tables, ignore_index=True)


def _in_sample(case: FittedCase) -> list[str]:
    """The inputs that are fitted to all their years, and are then taken as known."""
    given = {"reserve prices": case.history.reserve_prices, "demand": case.history.demand}
    return [name for name, series in given.items() if series]


def _borrowed(tested: list[Pair]) -> list[str]:
    borrowing = [pair for pair in tested if pair.price_label not in (None, pair.year)]
    if not borrowing:
        return []
    return [
        f"{len(borrowing)} of the {len(tested)} years have another year's prices, so wet years do "
        "not go with low prices. The intervals allow for there being only "
        f"{len({pair.price_label for pair in tested})} years of prices."
    ]


def _write(found: Backtest, folder: Path, ranks: Ranks) -> None:
    def write() -> None:
        write_csv(made / "backtest.csv", found.strategies)
        write_csv(made / "backtest_years.csv", found.years)
        write_csv(made / "backtest_weeks.csv", found.weeks)
        write_text(made / "backtest.json", to_json(found.summary))
        write_text(made / "backtest.html", render_backtest(**vars(found)))
        output.publish(made)

    with output.staging(folder, ranks) as made:
        ranks.first(write)


def backtest(
    case: Source,
    out: str | PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    years: Sequence[int] | None = None,
    retrain_weeks: int = 13,
    both_models: bool = False,
    iterations: int = 2,
    forward_paths: int = 8,
    seed: int = 0,
    progress: Progress | None = None,
) -> Backtest:
    """Replay a weekly case's history year by year, with models that are fitted without that year.

    The policy is set beside a rolling deterministic plan, a constant water value and perfect
    foresight. It gets `iterations` at the start of each year, and half as many every
    `retrain_weeks`, from the volumes reached. `both_models` adds the policy with the `memory` of
    inflow and prices, or without it if the case has any. `years` are all unless given. With `out`
    it writes backtest.html there, and the tables and the summary beside it.
    """
    check_count("retrain_weeks", retrain_weeks, 1)
    check_count("iterations", iterations, 1)
    for year in () if years is None else years:
        check_count("each of years", year, 1)
    ranks = world()
    tell = reporter(progress, ranks)
    with ranks.together(), claimed(Path(out) if out else None, ranks):
        fitted = read_source(case, ranks, changes)
        if not isinstance(fitted, FittedCase):
            raise InputError("only a weekly hydro case has a history to replay")
        settings, notes = for_any_year(fitted)
        tested, policies = pairs(settings, fitted.history, years), {POLICY: settings}
        policies |= [other_models(settings, fitted.history)] if both_models else []
        effort = {"iterations": iterations, "forward_paths": forward_paths, "seed": seed}
        own = settings.training.model_dump(include={"risk", "solver", "recycle"})
        training = make_settings({"stall": 0} | own | effort)
        warm_up(ranks)
        weeks = _replay(
            Trial(policies, fitted.history, training, retrain_weeks), tested, ranks, tell
        )
        yearly = by_year(weeks)
        strategies = by_strategy(yearly)
        summary = {
            "name": settings.name,
            "currency": settings.currency,
            "years": [pair.year for pair in tested],
            "findings": verdicts(strategies),
            "in_sample": _in_sample(fitted),
            "settings": effort | own | {"retrain_weeks": retrain_weeks},
            "horizon": settings.horizon.model_dump(include={"weeks", "start_week", "block_hours"}),
            "memory": {"inflow": settings.inflow.memory, "energy_market": settings.market.memory},
            "warnings": notes + _borrowed(tested),
            "sddp_version": release(),
        }
        found = Backtest(strategies, yearly, weeks, summary)
        if out:
            _write(found, Path(out), ranks)
    return found
