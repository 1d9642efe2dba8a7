"""`sddp diff`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import sddp
from sddp.cli import display

if TYPE_CHECKING:
    import pandas as pd

_WEEKS_AHEAD = 0, 1, 4, 13, 26, 52, 78, 104, 156
_NOW = {
    "reservoir": "reservoir",
    "volume_before_mm3": "Mm3 before",
    "volume_after_mm3": "Mm3 after",
    "before_per_mwh": "before",
    "after_per_mwh": "after",
    "change_per_mwh": "change",
    "change_percent": "%",
    "from_week_and_volume_per_mwh": "from week and volume",
    "from_the_rest_per_mwh": "from the rest",
    "error_per_mwh": "error",
}


def _rounded(table: "pd.DataFrame") -> str:
    return display.table(list(table), table.round(2).to_numpy(object).tolist())


def _ahead(table: "pd.DataFrame") -> str:
    """Some weeks of the table, at the middle of each reservoir's volumes."""
    shown = table[(table["stage"] - table["stage"].min()).isin(_WEEKS_AHEAD)]
    columns = {}
    for stage, rows in shown.groupby("stage"):
        first = rows.iloc[0]
        title = f"{first['date']:%Y-%m-%d}" if rows["date"].notna().all() else f"stage {stage}"
        changes = rows.groupby("reservoir", sort=False)["change_per_mwh"]
        columns[title] = changes.agg(lambda own: own.iloc[len(own) // 2])
    return _rounded(type(table)(columns).reset_index())


def diff(
    before: Annotated[Path, Argument(metavar="A", help="The folder of the earlier run.")],
    after: Annotated[Path, Argument(metavar="B", help="The folder of the later run.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .csv or .xlsx for every week and volume.")
    ] = None,
) -> None:
    """Show how water values moved between two runs, and which inputs differed."""
    found = sddp.diff(before, after, out)
    now = _rounded(found.now[list(_NOW)].rename(columns=_NOW))
    parts = [f"Water values per MWh, in each run's first week and at its start volumes\n{now}"]
    if len(found.water_values):
        parts.append(f"Change per MWh in the same week, half full\n{_ahead(found.water_values)}")
    heading = "Inputs that differ" if found.inputs else "The inputs are the same."
    parts.append("\n  ".join([heading, *found.inputs]))
    parts.append("\n".join(f"Note: {note}" for note in found.notes))
    display.say("\n\n".join(parts + ([f"Wrote {out}"] if out else [])))
