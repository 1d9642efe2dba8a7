"""`sddp schedule`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sddp
from sddp.cli import display
from sddp.cli.commands import app
from sddp.cli.flags import Ranks, folder_for
from sddp.cli.launch import start_ranks
from sddp.engine.parallel.launcher import launched_rank
from sddp.errors import SolveError

_GAP = "gap_percent", "gap_money", "gap_base_money"
_HEADLINE = "objective", "bound", *_GAP, "stop_reason", "seconds"
_WATER = "end_value_from", "end_value_week"


@app.command()
def schedule(
    case: Annotated[str, Argument(metavar="CASE", help="A TOML file or a built-in example.")],
    policy: Annotated[
        Path | None, Option(metavar="DIR", help="A run whose cuts value the water left.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the results. Unless given, NAME-schedule.")
    ] = None,
    ranks: Ranks = None,
    time_limit: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="Take the best schedule by then.")
    ] = None,
    gap: Annotated[
        float | None, Option(min=0, metavar="PERCENT", help="Stop at this proven gap.")
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, metavar="N", help="The seed of sampled scenarios and the search.")
    ] = None,
) -> None:
    """Solve the short-term model that a case names, check the schedule, and write a report."""
    start_ranks(ranks, saves=True)
    with display.progress() as progress:
        result = sddp.schedule(
            *(case, folder_for(case, out, "schedule")),
            policy=policy,
            gap=gap,
            time_limit=time_limit,
            seed=seed,
            progress=progress,
        )
    summary = result.summary
    if launched_rank() == 0:
        names = *_HEADLINE, *_WATER, *result.layout["figures"]
        shown = {n: summary[n] for n in names if isinstance(summary[n], int | float | str)}
        parts = [display.pairs(shown | {"check": "FAILED" if summary["violations"] else "passed"})]
        for table in (result.tables[name] for name in result.layout["shown"]):
            parts.append(display.table(list(table), table.to_numpy(object).tolist()))
        parts += filter(None, ["\n".join(f"Warning: {text}" for text in summary["warnings"])])
        parts.append(f"Wrote {result.folder / 'report.html'} and the files beside it")
        display.say("\n" + "\n\n".join(parts))
    if summary["violations"]:
        raise SolveError("the schedule breaks limits of its case")
