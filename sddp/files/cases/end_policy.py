"""The cuts that `end_value.policy` names, fitted to the last week of a weekly case."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from sddp.engine.cuts.cells import CONVEX_PART
from sddp.errors import InputError
from sddp.files.stored.policy import policy_path, read_policy, stored_case
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.end_cuts import EndCuts
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.volume_cuts import refuse_months, volume_cuts
from sddp.mediumterm.watervalues import weeks_with_cuts
from sddp.system.money import other_owner_notes
from sddp.system.schema import WEEKS, PlaceError
from solvers.jit import Floats

_POLICY = "end_value", "policy"


def _stage(own: CaseSettings, other: CaseSettings, notes: list[str]) -> int:
    """The other run's stage that ends when this horizon does, or else in the same season."""
    last, mine, theirs = weeks_with_cuts(other), own.horizon, other.horizon
    if (given := own.end_value.week) is not None:
        if given > last:
            raise PlaceError(f"the policy has cuts for the weeks 1 to {last}", "end_value", "week")
        return given
    if mine.end and theirs.end:
        wanted = theirs.weeks + (mine.end - theirs.end).days // 7
    else:
        wanted = (mine.season(0) - theirs.season(0)) % WEEKS + mine.weeks
    if 1 <= wanted <= last:
        return wanted
    season = mine.season(mine.weeks - 1)
    alike = np.flatnonzero(theirs.seasons[:last] == season) + 1
    if not len(alike):
        cause = f"it has no cuts for the end of week {season + 1} of a year, when the horizon ends"
        raise PlaceError(f"{cause}. Train it further ahead, or give end_value.week", *_POLICY)
    if not theirs.steady_state:
        notes.append("The end value's policy does not reach the end, so another year's is used.")
    return int(alike[np.abs(alike - wanted).argmin()])


def _check_fits(own: CaseSettings, other: CaseSettings, notes: list[str]) -> None:
    if not set(own.storages) & set(other.storages):
        cause = f"it has none of the case's reservoirs, but {', '.join(other.storages) or 'none'}"
        raise PlaceError(cause, *_POLICY)
    if other.currency != own.currency:
        raise PlaceError(f"it is in {other.currency}, and the case in {own.currency}", *_POLICY)
    notes += other_owner_notes(own, other)
    for names, text in (
        (set(other.storages) - set(own.storages), "are held at their start volumes in the policy"),
        (set(own.storages) - set(other.storages), "are not in the policy, and keep their own"),
    ):
        if names:
            notes.append(f"End value: {', '.join(sorted(names))} {text}.")


def _cuts(case: FittedCase, path: Path, notes: list[str]) -> EndCuts:
    policy, other = read_policy(path), stored_case(policy_path(path))
    if other is None:
        raise InputError(f"{path}: it is not the policy of a hydro case")
    own, trained = case.settings, other.settings
    refuse_months(trained)
    _check_fits(own, trained, notes)
    week = _stage(own, trained, notes)
    same = np.array([[theirs == name for name in own.storages] for theirs in trained.storages])
    starts = [trained.reservoirs[name].start_volume for name in trained.storages]
    held = np.where(same.any(axis=1), 0.0, starts)

    @cache
    def at(node: int) -> tuple[Floats, Floats]:
        cuts = volume_cuts(other, policy, week, node + 1, selected=False)
        intercept = cuts.rhs + (cuts.water_value * (held - cuts.reference)).sum(axis=1)
        return intercept, cuts.water_value @ same

    levels = case.forecast.weeks[-1].level
    nodes = [other.forecast.nearest_node(week - 1, level) for level in levels]
    notes.append(f"The end value is the cuts after stage {week} of the policy in {path.name}.")
    notes += [CONVEX_PART] * policy.has_cells
    return EndCuts.of(same.sum(axis=0).astype(float), [at(node) for node in nodes])


def with_end_cuts(case: FittedCase, folder: Path) -> FittedCase:
    """Raises a `PlaceError`. The cuts are then a part of the case, and are stored with it."""
    if case.settings.end_value.policy is None:
        return case
    notes = list(case.history.notes)
    try:
        cuts = _cuts(case, folder / case.settings.end_value.policy, notes)
    except InputError as error:
        raise PlaceError(str(error), *_POLICY) from None
    forecast, history = replace(case.forecast, end_cuts=cuts), replace(case.history, notes=notes)
    return replace(case, forecast=forecast, history=history)
