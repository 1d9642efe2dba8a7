"""The report of a run: today's water values first, then the charts, then how training went."""

from itertools import cycle
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sddp.files.stored.folder import REPORT
from sddp.files.stored.results import Result
from sddp.files.writing import write_text
from sddp.front import core
from sddp.mediumterm.backtest.years import refusal
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.results.tables import SimulatedTables
from sddp.report.checks import check_sections
from sddp.report.drawing import draw
from sddp.report.figures import COLOURS, Figure, fan, line, numbers
from sddp.report.hydro import QUANTITIES, HydroCharts
from sddp.report.layout import Card, Section, Table, amount, render_page
from sddp.report.plants import by_station, by_weather_year
from sddp.report.reservoirs import ReservoirCharts
from sddp.report.schedule import label, redo_report
from sddp.report.water_values import WaterValueCharts

MOST_PATHS = 500
_MOST_POINTS = 2000
_QUANTITIES = {
    "profit": "Profit ({})",
    "energy_income": "Energy income ({})",
    "reserve_income": "Reserve income ({})",
    "end_value": "Value of the water left ({})",
    "variable_cost": "Variable costs ({})",
    "tariff_cost": "Tariffs ({})",
    "start_cost": "Start costs ({})",
    "penalty_cost": "Penalties ({})",
    "generation_mwh": "Generation (MWh)",
    "spill_mm3": "Spill (Mm³)",
    "shortfall_mm3": "Shortfall on soft limits (Mm³)",
    "penalty_water_mm3": "Penalty water (Mm³)",
    "reserve_sales_mw": "Mean reserve sold (MW)",
    "reserve_marginal_cost_per_mw_hour": "Mean marginal cost of reserve ({}/MW/h)",
    **QUANTITIES,
}


def _sample_cards(summary: dict[str, Any], aim: str) -> list[Card]:
    sample, cards = summary["sample"], []
    if "bounds" in sample:
        ends = (summary[f"optimum_{end}"] for end in ("low", "high"))
        span = " to ".join("no limit" if end is None else f"{end:,.7g}" for end in ends)
        note = f"At 95 % confidence, from {len(sample['bounds'])} samples and as many fresh ones"
        cards.append(("True optimum", span, note))
    if (value := summary["policy_value"]) is not None:
        cards.append((f"Expected {aim}", amount(value), "Of the policy, on the fresh samples"))
    if sample["bound"] is not None:
        note = f"{sample['outcomes']}. It is no bound on the true problem"
        cards.append(("Bound of the first sample", amount(sample["bound"]), note))
    return cards


def _cards(summary: dict[str, Any]) -> list[Card]:
    unit, aim, cards = (
        summary.get("currency", ""),
        "profit" if summary["sense"] == "max" else "cost",
        [],
    )
    cards += _sample_cards(summary, aim) if "sample" in summary else []
    bound, gap = summary.get("bound"), summary.get("gap_percent")
    per_lap, lap = summary.get("per_lap"), "a year" if unit else "a lap"
    simulated = f"Simulated mean {aim}"
    if per_lap and per_lap["discounted_laps"] is None:
        aim, simulated = f"long-run {aim} {lap}", f"{simulated} over the horizon"
    elif per_lap and "gap_money" in per_lap:
        note = f"The same amount {lap}, for ever. The gap is {amount(per_lap['gap_money'])} {lap}"
        cards.append((f"Expected {aim} {lap}", f"{amount(per_lap['policy_value'])} {unit}", note))
    if bound is not None and gap is not None:
        value = bound + abs(bound) * gap / (100 if summary["sense"] == "min" else -100)
        width = amount(abs(bound) * summary["gap_half_width_percent"] / 100)
        cards.append(
            (
                f"Expected {aim}",
                f"{amount(value)} {unit}",
                f"± {width}, from the bound and the gap",
            )
        )
        upper = gap + summary["gap_half_width_percent"]
        money, most = (amount(abs(bound) * percent / 100) for percent in (gap, upper))
        note = f"{gap:.2g} % of the bound. At most {most} {unit} or {upper:.2g} %"
        note += f" at 97.5 % confidence, from {summary['gap_paths']} paths"
        cards.append(("Gap", f"{money} {unit}", note))
    if bound is not None:
        note = f"{summary['iterations']} iterations in {summary['train_seconds']:.0f} s"
        note += f"; stopped on {summary['stop_reason'].replace('_', ' ')}"
        adjusted = "risk-adjusted " * (summary.get("risk", "expectation") != "expectation")
        cards.append((f"Bound on the {adjusted}{aim}", f"{amount(bound)} {unit}", note))
    if (inner := summary.get("inner_bound")) is not None:
        note = f"{summary['inner_gap_percent']:.2g} % from the bound, with no sampling error"
        cards.append(("Bound from the other side", f"{amount(inner)} {unit}", note))
    if summary.get("simulations"):
        kind = "historical years" if summary.get("historical") else "paths"
        note = f"± {amount(summary['simulated_half_width'])}, {summary['simulations']} {kind}"
        cards.append((simulated, f"{amount(summary['simulated_mean'])} {unit}", note))
    return cards


def _means(summary: dict[str, Any]) -> Table | None:
    unit = summary.get("currency", "")

    def title(name: str) -> str:
        return _QUANTITIES[name].format(unit) if name in _QUANTITIES else label(name)

    if changes := summary.get("comparison"):
        rows = [[title(name), *row.values()] for name, row in changes.items()]
        return Table("Linear against detailed", ["", "Linear", "Detailed", "Change (%)", "±"], rows)
    if expected := summary.get("expected"):
        rows = [[title(name), value] for name, value in expected.items() if abs(value or 0) > 1e-6]
        return Table("Simulated means over the horizon", ["", "Mean"], rows)
    return None


def _bound_line(history: pd.DataFrame, x: str, name: str = "") -> dict[str, Any]:
    thinned = history.iloc[::-1].iloc[:: 1 + len(history) // _MOST_POINTS].iloc[::-1]
    return line(
        thinned[x], thinned["bound"], name, mode="lines+markers" if len(history) < 60 else "lines"
    )


def _bound_title(unit: str) -> str:
    return f"Bound ({unit or 'units of the objective'})"


def _convergence(history: pd.DataFrame, summary: dict[str, Any]) -> Section:
    title = _bound_title(summary.get("currency", ""))
    whose = " of the first sample" if "sample" in summary else ""
    figures = [
        Figure(f"Bound{whose}", "Training time (s)", title, [_bound_line(history, "seconds")])
    ]
    if len(checks := history.dropna(subset="gap_percent")):
        spread = {
            "array": numbers(checks["gap_half_width_percent"]),
            "color": "#8a8f98",
            "thickness": 1,
        }
        trace = line(checks["iteration"], checks["gap_percent"], mode="markers", error_y=spread)
        figures.append(
            Figure(
                f"Gap{whose}, with its 95 % interval",
                "Iteration (count)",
                "Gap (%)",
                [trace],
                {"yaxis": {"rangemode": "tozero"}},
            )
        )
    return Section("Convergence", "", figures)


def _sample_note(summary: dict[str, Any], case: FittedCase | None) -> str:
    if "in_sample" not in summary:
        return ""
    if not summary["in_sample"]:
        return "Out of sample: the policy's model was not fitted to these years."
    if summary.get("historical"):
        source = "the policy's model was fitted to these very years"
    else:
        source = "these figures and the water values hold for the model fitted to the case's series"
    if case is None or refusal(case.settings):
        return f"In sample: {source}."
    return f"In sample: {source}. A backtest gives figures for years left out of the fit."


def _totals(summary: dict[str, Any], case: FittedCase | None = None) -> Section:
    means = _means(summary)
    title = "Profit" if summary["sense"] == "max" else "Cost"
    return Section(
        title,
        _sample_note(summary, case),
        [],
        cards=_cards(summary),
        tables=[means] if means else [],
    )


def _case_sections(result: Result, case: FittedCase) -> list[Section]:
    summary, values, sections = result.summary, result.water_values, []
    if values is not None and len(values):
        charts = WaterValueCharts(case, values, summary)
        sections += [charts.today(), charts.against_volume(), charts.through_the_horizon()]
    if (paths := result.first_paths(MOST_PATHS)) and result.simulation:
        lakes = ReservoirCharts(case)
        sections += [lakes.paths(paths), lakes.broken_limits(result.simulation)]
        tables = SimulatedTables(case.settings, paths, summary)
        sections += [by_weather_year(case.settings, tables)] if summary.get("historical") else []
        sections += [by_station(case.settings, tables), *HydroCharts(case).simulated(paths)]
    # A folder that was only simulated has no water values to lead with.
    sections.insert(0 if values is None else len(sections), _totals(summary, case))
    sections.append(Section("Watercourse", "", [], drawing=draw(case.settings)))
    return sections + check_sections(case, summary)


def _model_sections(result: Result) -> list[Section]:
    figures = []
    if paths := result.first_paths(MOST_PATHS):
        traces = fan(range(1, paths["objective"].shape[1] + 1), paths["objective"])
        figures.append(
            Figure("Each stage's own objective", "Stage (count)", "Units of the objective", traces)
        )
    return [_totals(result.summary), Section("Simulation", "", figures)]


def _description(case: FittedCase) -> str:
    horizon = case.settings.horizon
    start = f"{horizon.start:%A} {horizon.start}, " if horizon.start else ""
    span = f"{horizon.weeks} weeks from {start}week {horizon.start_week}."
    if horizon.monthly:
        span = f"{horizon.months} months from {horizon.start:%B %Y}."
    return f"{span} {case.settings.description}".strip()


def render(result: Result) -> str:
    summary, history = result.summary, result.convergence
    case = core(result.case) if result.case else None
    sections = _case_sections(result, case) if case else _model_sections(result)
    sections += [] if history is None else [_convergence(history, summary)]
    cut_short = summary.get("simulations", 0) > MOST_PATHS
    return render_page(
        summary.get("name") or "Results",
        sections,
        description=_description(case) if case else "",
        warnings=summary.get("warnings", []),
        footer=f"The charts show the first {MOST_PATHS} paths." if cut_short else "",
    )


def render_comparison(name: str, unit: str, table: pd.DataFrame, history: pd.DataFrame) -> str:
    by_time, by_iteration = [], []
    for (cuts, run), colour in zip(history.groupby("cuts", sort=False), cycle(COLOURS)):
        look = {"legendgroup": cuts, "line": {"color": colour}}
        by_time.append(_bound_line(run, "seconds", cuts) | look)
        by_iteration.append(_bound_line(run, "iteration", cuts) | look)
        valued = run.dropna(subset="policy_value")
        look = look | {"line": {"color": colour, "dash": "dot"}, "mode": "lines+markers"}
        by_time.append(line(valued["seconds"], valued["policy_value"], f"{cuts}: policy", **look))
    money = f"Objective ({unit or 'its own units'})"
    figures = [
        Figure("Bound and policy value against time", "Training time (s)", money, by_time),
        Figure("Bound against iterations", "Iteration (count)", _bound_title(unit), by_iteration),
    ]
    header = [
        column.replace("_", " ").replace("percent", "(%)").capitalize() for column in table.columns
    ]
    rows = Table("", header, table.to_numpy().tolist())
    return render_page(
        f"{name}: cut families" if name else "Cut families",
        [Section("On common paths", "", [], tables=[rows]), Section("Convergence", "", figures)],
        warnings=table.attrs.get("warnings", []),
    )


def write_report(folder: str | PathLike[str]) -> Path:
    """Write report.html again from what a folder holds, and return its path."""
    if "model" in Result(folder).summary:
        return redo_report(folder)
    write_text(Path(folder, REPORT), render(Result(folder)))
    return Path(folder, REPORT)
