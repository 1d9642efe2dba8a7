"""`sddp backtest`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sddp
from sddp.cli import display
from sddp.cli.flags import Ranks, folder_for
from sddp.cli.launch import start_ranks
from sddp.errors import InputError

_SHOWN = "strategy", "total", "gain", "gain_half_width", "gain_percent", "years_ahead"


def _years(text: str) -> list[int]:
    if not re.fullmatch(r"\d{1,4}(-\d{1,4})?(,\d{1,4}(-\d{1,4})?)*", text.replace(" ", "")):
        raise InputError(f"--years: write them as 1990-1999,2005, and not as '{text}'")
    spans = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [year for span in spans for year in range(min(span), max(span) + 1)]


def _hours(text: str) -> list[int]:
    if not re.fullmatch(r"\d+(,\d+)*", text.replace(" ", "")):
        raise InputError(f"--block-hours: write them as 120,48, and not as '{text}'")
    return [int(part) for part in text.split(",")]


def backtest(
    case: Annotated[str, Argument(metavar="CASE", help="A weekly case, or an example's name.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the results. Unless given, NAME-backtest.")
    ] = None,
    years: Annotated[
        str | None, Option(metavar="LIST", help="Such as 1990-1999,2005. All unless given.")
    ] = None,
    retrain_weeks: Annotated[
        int, Option(min=1, metavar="N", help="The weeks from one training to the next.")
    ] = 13,
    both_models: Annotated[
        bool, Option("--both-models", help="The policy both with and without memory.")
    ] = False,
    block_hours: Annotated[
        str | None, Option(metavar="LIST", help="Fewer blocks than the case's, such as 120,48.")
    ] = None,
    weeks: Annotated[
        int | None, Option(min=1, metavar="N", help="Another horizon than the case's.")
    ] = None,
    iterations: Annotated[
        int, Option(min=1, metavar="N", help="Of a year's first training. Later ones get half.")
    ] = 2,
    forward_paths: Annotated[int, Option(min=1, metavar="N", help="In each iteration.")] = 8,
    seed: Annotated[int, Option(min=0, metavar="N", help="The seed of training.")] = 0,
    ranks: Ranks = None,
) -> None:
    """Replay history year by year, and compare the policy's earnings with other strategies'."""
    from sddp.report.backtest import sample_note

    horizon: dict[str, Any] = {} if block_hours is None else {"block_hours": _hours(block_hours)}
    horizon |= {"weeks": weeks} if weeks else {}
    chosen, folder = None if years is None else _years(years), folder_for(case, out, "backtest")
    start_ranks(ranks)
    with display.progress() as progress:
        found = sddp.backtest(
            *(case, folder),
            changes={"horizon": horizon} if horizon else None,
            years=chosen,
            retrain_weeks=retrain_weeks,
            both_models=both_models,
            iterations=iterations,
            forward_paths=forward_paths,
            seed=seed,
            progress=progress,
        )
    rows = found.strategies[list(_SHOWN)].round(2).to_numpy(object).tolist()
    lines = [*found.summary["findings"], sample_note(found.summary)]
    lines += [f"Warning: {text}" for text in found.summary["warnings"]]
    written = f"Wrote {folder / 'backtest.html'} and the files beside it"
    display.say("\n\n".join(["\n" + display.table(_SHOWN, rows), "\n".join(lines), written]))
