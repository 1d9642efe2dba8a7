"""The commands and their flags."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import sddp
from sddp.cli import display
from sddp.cli.backtest import backtest
from sddp.cli.diff import diff
from sddp.cli.flags import Case, Folder, ProblemFlags, Ranks, TrainingFlags, folder_for, with_groups
from sddp.cli.launch import start_ranks
from sddp.cli.verify import verify
from sddp.errors import InputError

app = typer.Typer(
    help="Water values and hydropower schedules by SDDP and SDDiP.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_CUTS = (
    "Cut families: benders,strengthened,digits,restricted,inexact,deep,lagrangian,integer,cells."
)


def _say_version(wanted: bool) -> None:
    if wanted:
        display.say(f"sddp-hydro {sddp.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_say_version, is_eager=True, help="Print the release.")
    ] = False,
) -> None:
    pass


@app.command()
@with_groups
def run(
    case: Case,
    settings: TrainingFlags,
    problem: ProblemFlags,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the results. Unless given, NAME-results.")
    ] = None,
    ranks: Ranks = None,
    cuts: Annotated[str | None, Option(metavar="LIST", help=_CUTS)] = None,
    water_value_error: Annotated[
        float | None,
        Option(min=0, metavar="PERCENT", help="Train the water values to this error, unless 0."),
    ] = None,
    inner_bound: Annotated[
        bool, Option("--inner-bound", help="Also bound a convex problem from the other side.")
    ] = False,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the folder's checkpoint, if any.")
    ] = False,
    warm_start: Annotated[
        Path | None, Option(metavar="DIR", help="An earlier run, or a .json of SDDP.jl's cuts.")
    ] = None,
    checkpoint_seconds: Annotated[
        float, Option(min=0, metavar="SECONDS", help="The time between checkpoints.")
    ] = 300,
) -> None:
    """Train a policy, simulate it, and write water values and a report."""
    start_ranks(ranks, saves=True)
    folder = folder_for(case, out, "results")
    with display.progress() as progress:
        result = sddp.run(
            *(problem.source(case), folder),
            inner_bound=inner_bound,
            resume=resume,
            warm_start=warm_start,
            checkpoint_seconds=checkpoint_seconds,
            progress=progress,
            cuts=cuts,
            water_value_error=water_value_error,
            **vars(settings),
        )
    display.result(result)


@app.command()
@with_groups
def check(case: Case, problem: ProblemFlags) -> None:
    """Validate a case and summarise it, without solving."""
    figures = sddp.check(problem.source(case))
    notes = figures.pop("notes")
    display.say(
        "\n".join([display.pairs(figures), *(f"Note: {n}" for n in notes), "The case is valid."])
    )


@app.command()
def example(
    name: Annotated[str | None, Argument(metavar="[NAME]")] = None,
    folder: Annotated[Path | None, Argument(metavar="[DIR]")] = None,
) -> None:
    """List the built-in cases, or copy one out to edit."""
    if name is None:
        display.say(display.pairs(sddp.list_examples()))
    else:
        display.say(f"Wrote {sddp.copy_example(name, folder or Path(name))}")


@app.command()
def simulate(
    folder: Folder,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the results. Unless given, DIR/simulation.")
    ] = None,
    case: Annotated[
        str | None, Option("--case", metavar="CASE", help="A case in place of the stored one.")
    ] = None,
    historical: Annotated[
        bool, Option("--historical", help="One path for each year of history.")
    ] = False,
    detailed: Annotated[
        bool, Option("--detailed", help="Compare the linear and the detailed model.")
    ] = False,
    out_of_sample: Annotated[
        bool, Option("--out-of-sample", help="Follow the continuous process of joint prices.")
    ] = False,
    simulations: Annotated[int, Option(min=1, metavar="N", help="How many paths to sample.")] = 100,
    seed: Annotated[int, Option(min=0, metavar="N", help="The seed of the sampled paths.")] = 0,
    ranks: Ranks = None,
) -> None:
    """Run a stored policy on new, historical or more detailed input."""
    start_ranks(ranks)
    with display.progress() as progress:
        result = sddp.resimulate(
            *(folder, out),
            case=case,
            simulations=simulations,
            seed=seed,
            historical=historical,
            detailed=detailed,
            out_of_sample=out_of_sample,
            progress=progress,
        )
    display.result(result)


@app.command()
@with_groups
def compare(
    case: Case,
    settings: TrainingFlags,
    problem: ProblemFlags,
    cuts: Annotated[
        list[str] | None, Option(metavar="LIST", help=f"{_CUTS} Repeat it for each row.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the results. Unless given, NAME-compare.")
    ] = None,
    ranks: Ranks = None,
) -> None:
    """Train with each combination of cut families, and set them side by side."""
    start_ranks(ranks)
    folder = folder_for(case, out, "compare")
    with display.progress() as progress:
        rows = sddp.compare(
            *(problem.source(case), cuts, folder),
            progress=progress,
            **vars(settings),
        )
    display.say(f"\n{display.table(list(rows.columns), rows.to_numpy().tolist())}")
    display.say(f"\nWrote {folder / 'compare.csv'} and {folder / 'compare.html'}")


@app.command()
def series(
    file: Annotated[Path, Argument(metavar="FILE")],
    column: Annotated[
        str | None, Option(metavar="NAME", help="Which column, if there are several.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Use only these rows.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The zone of times that state none.")
    ] = None,
    time_column: Annotated[
        str | None, Option(metavar="NAME", help="Which column, if there are several.")
    ] = None,
    date_order: Annotated[
        str | None, Option(metavar="dmy|mdy|ymd", help="For dates like 01/02/2024.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="For numbers like 1,234.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Which sheet of a workbook.")] = None,
    fill_gaps: Annotated[bool, Option("--fill-gaps", help="Interpolate missing values.")] = False,
    missing: Annotated[
        list[str] | None, Option(metavar="NUMBER|none", help="What stands for no value.")
    ] = None,
    water_year: Annotated[
        str | None, Option(metavar="starts|ends|calendar", help="For years of weeks 40 to 39.")
    ] = None,
    first_year: Annotated[int | None, Option(metavar="YEAR", help="Of a historical.h5.")] = None,
    factor: Annotated[float, Option(metavar="X", help="Multiplies every value.")] = 1.0,
) -> None:
    """Print a time series as a case would read it."""
    for text in where or []:
        if "=" not in text:
            raise InputError(f"--where takes COLUMN=VALUE, not '{text}'")
    try:
        marks = [float(text) for text in missing if text != "none"] if missing else None
    except ValueError:
        raise InputError("--missing takes a number such as -99.9, or none") from None
    values = sddp.read_series(
        *(file, column),
        where={name: value for name, _, value in (text.partition("=") for text in where or [])},
        timezone=timezone,
        time_column=time_column,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        fill_gaps=fill_gaps,
        missing=marks,
        water_year=water_year,
        first_year=first_year,
        factor=factor,
    )
    for note in values.attrs["notes"]:
        print(f"Note: {note}", file=sys.stderr)
    times = values.index.tz_localize(None).to_numpy().astype("datetime64[s]").astype(str)
    display.say("\n".join(["time_utc,value", *map("{}Z,{:.15g}".format, times, values)]))


@app.command("import")
def import_(
    file: Annotated[Path, Argument(metavar="FILE", help="A ProdRisk or EMPS .DETD file.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where case.toml goes.")],
    watercourse: Annotated[
        str | None, Option(metavar="NAME", help="Any module's name or number.")
    ] = None,
    inflow: Annotated[
        Path | None, Option(metavar="FILE", help="A table of gauges, or historical.h5.")
    ] = None,
    inflow_sheet: Annotated[
        str | None, Option(metavar="NAME", help="Which sheet of a workbook.")
    ] = None,
    inflow_column: Annotated[
        str | None, Option(metavar="NAME", help="One gauge for all, in place of each module's own.")
    ] = None,
    prices: Annotated[Path | None, Option(metavar="FILE", help="A .PRI file or a history.")] = None,
    price_sheet: Annotated[
        str | None, Option(metavar="NAME", help="Which sheet of a workbook.")
    ] = None,
    price_column: Annotated[
        str | None, Option(metavar="NAME", help="Which column, if there are several.")
    ] = None,
    fixed_head: Annotated[
        bool, Option("--fixed-head", help="Power does not follow the levels. It trains faster.")
    ] = False,
) -> None:
    """Make a case from another program's files: a whole area, or one watercourse."""
    notes = sddp.import_case(
        *(file, out),
        watercourse=watercourse,
        inflow=inflow,
        inflow_sheet=inflow_sheet,
        inflow_column=inflow_column,
        prices=prices,
        price_sheet=price_sheet,
        price_column=price_column,
        fixed_head=fixed_head,
    )
    lines = [textwrap.shorten(note, 160, placeholder=" ...") for note in notes]
    display.say(
        "\n".join([*lines, f"Wrote {out / 'case.toml'}, and these notes in full beside it"])
    )


@app.command()
def export(
    folder: Folder,
    format: Annotated[
        str, Option(metavar="NAME", help="shop-yaml, shop-ascii, csv, xlsx, sddp-jl or sof.")
    ],
    week: Annotated[
        int | None, Option(metavar="N", help="The week of the horizon. For cuts, 1 unless given.")
    ] = None,
    price_node: Annotated[
        int | None, Option(metavar="N", help="For cuts, the expected price's unless given.")
    ] = None,
    by_price: Annotated[
        bool, Option("--by-price", help="Cuts for all price nodes (shop-yaml).")
    ] = False,
    selected: Annotated[bool, Option("--selected", help="Only the Level-1 cuts.")] = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Unless given, a file in DIR.")] = None,
    table: Annotated[
        str | None,
        Option(metavar="NAME", help="Simulated results: all, weeks, reservoirs, stations, ..."),
    ] = None,
) -> None:
    """Write cuts for SHOP or SDDP.jl, tables of results, or (also from a CASE) StochOptFormat."""
    from sddp.files.exchange.exporting import convex_part_lines, loading_lines

    path = sddp.export(
        *(folder, format, out),
        week=week,
        price_node=price_node,
        by_price=by_price,
        selected=selected,
        table=table,
    )
    lines = [*loading_lines(folder, format, path, week), *convex_part_lines(folder, format, table)]
    display.say("\n".join([f"Wrote {path}", *lines]))


app.command()(backtest)
app.command()(diff)
app.command()(verify)


@app.command()
def report(folder: Folder) -> None:
    """Write report.html again from a folder's results."""
    display.say(f"Wrote {sddp.write_report(folder)}")
