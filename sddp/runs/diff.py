"""Two runs side by side: how their water values moved, and which inputs differed."""

from dataclasses import astuple, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sddp.engine.policy import PolicyCore
from sddp.errors import InputError, suggest
from sddp.files.stored.policy import policy_path, read_policy, stored_case
from sddp.files.workbook import write_workbook
from sddp.files.writing import write_csv
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.results.changes import Trained, change_by_week, change_now, shared_storages
from sddp.mediumterm.results.weeks import name_weeks, same_weeks
from sddp.runs.differences import case_differences, key_differences


@dataclass(frozen=True, eq=False, repr=False)
class Diff:
    """What `diff` found. Water values are means over the price nodes. `error_per_mwh` is the sum
    of the two runs' estimated errors, where both measured them."""

    now: pd.DataFrame
    """By reservoir: each run's water value in its own first week at its own start volumes, the
    change, and how much of that the earlier run foresaw for the later week and volumes."""
    water_values: pd.DataFrame
    """Before and after, by reservoir, volume and each week that both horizons have."""
    inputs: list[str]
    """A line for each key, series and setting of training that differs."""
    notes: list[str]
    """How the weeks were matched, and what could not be compared."""

    def __repr__(self) -> str:
        return f"Diff({len(self.now)} reservoirs, {len(self.inputs)} inputs differ)"


def _read(run: str | PathLike[str]) -> tuple[FittedCase, PolicyCore]:
    path = policy_path(run)
    if not path.exists():
        raise InputError(f"{run}: there is no such folder")
    case = stored_case(path)
    if case is None:
        raise InputError(f"{run}: it is not the run of a hydro case, so it has no water values")
    return case, read_policy(path)


def _changed_inputs(
    old: tuple[FittedCase, PolicyCore], new: tuple[FittedCase, PolicyCore]
) -> list[str]:
    # Flags override the case's training table, so the settings that were used are compared.
    found = [d for d in case_differences(old[0], new[0]) if d.keys[:1] != ("training",)]
    if new[0].settings.horizon.start:
        found = [d for d in found if d.keys != ("horizon", "start_week")]
    found += key_differences(old[1].settings, new[1].settings, ("training",))
    texts = [difference.text for difference in found]
    cuts = old[0].forecast.end_cuts, new[0].forecast.end_cuts
    if cuts[0] and cuts[1] and not all(map(np.array_equal, astuple(cuts[0]), astuple(cuts[1]))):
        texts.append("the cuts from end_value.policy are others")
    return texts


def _notes(old: Trained, new: Trained) -> list[str]:
    before, after = old.settings, new.settings
    pairs, notes = same_weeks(before.horizon, after.horizon), []
    if pairs:
        by = "date" if before.horizon.start and after.horizon.start else "week number"
        stages = f"{after.horizon.period.capitalize()}s"
        notes.append(f"{stages} are matched by {by}: {name_weeks(after.horizon, pairs)}.")
    else:
        notes.append(f"The horizons have no {after.horizon.period} in common.")
    for run, these, those in (("earlier", before, after), ("later", after, before)):
        if alone := [name for name in these.storages if name not in those.storages]:
            notes.append(f"Only the {run} run has {', '.join(alone)}.")
    if before.currency != after.currency:
        notes.append(f"The values were in {before.currency} and are in {after.currency}.")
    gaps = [run.policy.gap for run in (old, new)]
    if all(run.accuracy.measured is not None for run in (old, new)):
        notes.append("The errors are estimates. A change within its error may come from training.")
    elif gaps[0] and gaps[1]:
        notes.append(
            f"The runs stopped at gaps of {gaps[0].percent:.2g} % and {gaps[1].percent:.2g} %. "
            "A small change may come from training alone."
        )
    return notes


def _trained(case: FittedCase, policy: PolicyCore) -> Trained:
    return Trained(case.settings, case.forecast, policy)


def diff(
    before: str | PathLike[str], after: str | PathLike[str], out: str | PathLike[str] | None = None
) -> Diff:
    """Compare the water values and the inputs of two runs, given as folders or policy files.

    Weeks are matched by date, or by week number if either case has no `horizon.start`. `out` is
    a .csv file for the table by week, or an .xlsx file for everything.
    """
    if out is not None and Path(out).suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{out}: the name must end in .csv or .xlsx")
    runs = _read(before), _read(after)
    old, new = (_trained(*run) for run in runs)
    if not shared_storages(old.settings, new.settings):
        known = suggest("", old.settings.storages).replace("Choose from", "It has")
        raise InputError(f"{before} has none of the reservoirs with storage of {after}. {known}")
    found = Diff(
        change_now(old, new), change_by_week(old, new), _changed_inputs(*runs), _notes(old, new)
    )
    if out is not None and Path(out).suffix.lower() == ".csv":
        write_csv(Path(out), found.water_values)
    elif out is not None:
        sheets = {
            "Water values": found.water_values,
            "Now": found.now,
            "Inputs": pd.DataFrame({"difference": found.inputs}),
            "Notes": pd.DataFrame({"note": found.notes}),
        }
        write_workbook(Path(out), sheets)
    return found


def started_from(path: Path, case: FittedCase, policy: PolicyCore) -> dict[str, Any] | None:
    """For the summary of a warm start: the change since the run in `path`, if there is one."""
    try:
        earlier = _read(path)
    except InputError:
        return None
    old, new = _trained(*earlier), _trained(case, policy)
    if not shared_storages(old.settings, new.settings):
        return None
    now = change_now(old, new).set_index("reservoir").to_dict("index")
    curves = change_by_week(old, new, weeks=1).groupby("reservoir")["before_per_mm3"]
    return {
        "run": str(path),
        "first_week": name_weeks(old.settings.horizon, [0]),
        "currency": old.settings.currency,
        "water_values_now": now,
        "curves_per_mm3": {name: np.asarray(values).tolist() for name, values in curves},
        "inputs": _changed_inputs(earlier, (case, policy)),
    }
