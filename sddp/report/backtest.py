"""The report of a backtest."""

from typing import Any

import pandas as pd

from sddp.mediumterm.backtest.operation import FORESIGHT, POLICY
from sddp.report.figures import COLOURS, Figure, line, numbers, plain
from sddp.report.layout import Card, Section, Table, amount, render_page


def sample_note(summary: dict[str, Any]) -> str:
    note = "Out of sample: each year's inflow and energy prices were left out of its fit."
    if known := " and the ".join(summary["in_sample"]):
        note += f" In sample: the {known}, which all strategies know in advance."
    return note


def _cards(strategies: pd.DataFrame, money: str) -> list[Card]:
    cards = []
    for row in strategies.itertuples():
        if row.strategy == POLICY:
            figure, note = (
                f"{amount(row.total)} {money}",
                f"a year, ± {amount(row.total_half_width)}",
            )
        else:
            width = row.gain_half_width_percent
            figure = f"{row.gain_percent:+.2f} %"
            note = f"against the policy, ± {width:.2f}" if width >= 0 else "against the policy"
        cards.append((row.strategy.capitalize(), figure, note))
    return cards


def _means(strategies: pd.DataFrame, money: str, count: int) -> Table:
    columns = {
        "total": f"Total ({money})",
        "profit": "In the year",
        "water_left": "Water left",
        "gain": "Gain over the policy",
        "gain_half_width": "±",
        "years_ahead": f"Years ahead, of {count}",
        "worst_loss_to_foresight": "Worst loss to foresight",
        "spill_mm3": "Spill (Mm³)",
    }
    rows = [[r["strategy"].capitalize(), *r[list(columns)]] for _, r in strategies.iterrows()]
    note = (
        "The water left is worth what it earns in the real weeks that follow, beyond what the "
        "year's first water would. Intervals are of 95 %."
    )
    return Table("Means a year", ["", *columns.values()], rows, note)


def _figures(
    strategies: pd.DataFrame, years: pd.DataFrame, weeks: pd.DataFrame, money: str
) -> list[Figure]:
    looks = {name: {"color": COLOURS[k]} for k, name in enumerate(strategies["strategy"])}
    totals = years.pivot(index="year", columns="strategy", values="total")
    rivals = strategies[strategies["strategy"] != POLICY]
    intervals = [
        {
            "type": "scatter",
            "mode": "markers",
            "showlegend": False,
            "x": numbers([row.gain_percent]),
            "y": [plain(row.strategy.capitalize())],
            "marker": looks[row.strategy] | {"size": 9},
            "error_x": looks[row.strategy] | {"array": numbers([row.gain_half_width_percent])},
        }
        for row in rivals.itertuples()
    ]
    losses = [
        line(totals.index, totals[FORESIGHT] - totals[name], name, mode="markers", marker=look)
        for name, look in looks.items()
        if name != FORESIGHT
    ]
    means = weeks.groupby(["strategy", "stage"])[["stored_gwh", "generation_mwh"]].mean()

    def by_week(column: str) -> list[dict[str, Any]]:
        return [line(means.loc[n].index, means.loc[n, column], n, line=c) for n, c in looks.items()]

    from_zero, week = {"yaxis": {"rangemode": "tozero"}}, "Week of the tested year (count)"
    top_down = {"yaxis": {"autorange": "reversed"}, "xaxis": {"rangemode": "tozero"}}
    return [
        Figure("Gain over the policy, with its interval", "Gain (%)", "", intervals, top_down),
        Figure("Loss to perfect foresight", "Tested year (date)", money, losses, from_zero),
        Figure("Mean stored energy", week, "GWh", by_week("stored_gwh"), from_zero),
        Figure("Mean generation", week, "MWh a week", by_week("generation_mwh"), from_zero),
    ]


def _by_year(years: pd.DataFrame, money: str) -> Table:
    names, rows = years["strategy"].unique().tolist(), []
    for year, own in years.groupby("year", sort=False):
        prices = own["price_year"].iloc[0]
        rows.append([str(year), "-" if pd.isna(prices) else str(prices), *own["total"]])
    header = ["Year", "Prices of", *(name.capitalize() for name in names)]
    return Table(f"Totals ({money})", header, rows, text_columns=2)


def render_backtest(
    strategies: pd.DataFrame, years: pd.DataFrame, weeks: pd.DataFrame, summary: dict[str, Any]
) -> str:
    money, count, given = summary["currency"], len(summary["years"]), summary["settings"]
    description = (
        f"{count} real years from week {summary['horizon']['start_week']}, each from the case's "
        f"start volumes. The policy had {given['iterations']} iterations of "
        f"{given['forward_paths']} paths, and was retrained every {given['retrain_weeks']} weeks. "
        + sample_note(summary)
    )
    figures = _figures(strategies, years, weeks, money)
    cards, means = _cards(strategies, money), _means(strategies, money, count)
    sections = [
        Section(
            "What each earned",
            " ".join(summary["findings"]),
            figures[:2],
            cards=cards,
            tables=[means],
        ),
        Section("How each ran", "", figures[2:]),
        Section("Year by year", "", [], tables=[_by_year(years, money)]),
    ]
    return render_page(f"{summary['name']}: backtest", sections, description, summary["warnings"])
