"""The charts that show how well a case's model fits what it was given."""

from typing import Any

import numpy as np

from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.process_check import ProcessCheck, check_process
from sddp.report.figures import COLOURS, Figure, line, numbers, plain
from sddp.report.layout import MOST_CHARTS, Section
from sddp.report.memory import memory_section
from sddp.system.schema import WEEKS

_MOST_SERIES = 5


def _future_profit(found: dict[str, Any], money: str) -> list[Figure]:
    volume, height, slope, value = (
        np.array(found[key], float)
        for key in ("volume_mm3", "cut_height", "cut_slope_per_mm3", "policy_value")
    )
    figures, axis = [], f"Start volume of {found['reservoir']} (Mm³)"
    chord = np.interp(volume, volume[[0, -1]], value[[0, -1]])
    reach, tilt = 1.5 * (volume[1] - volume[0]), (chord[1] - chord[0]) / (volume[1] - volume[0])
    thin = {"line": {"color": COLOURS[1], "width": 1}}
    for title, removed in (("Future profit", 0), ("The same, less a straight line", 1)):
        traces = []
        for k, at in enumerate(volume):
            ends = np.clip([at - reach, at + reach], volume[0], volume[-1])
            cut = height[k] - removed * chord[k] + (slope[k] - removed * tilt) * (ends - at)
            traces.append(line(ends, cut, "Cuts" * (k == 0), **thin))
        spread = {"array": numbers(np.array(found["policy_half_width"], float)), "thickness": 1}
        style = {"mode": "lines+markers", "error_y": spread, "line": {"color": COLOURS[0]}}
        traces.append(line(volume, value - removed * chord, "What the policy earns", **style))
        figures.append(Figure(title, axis, money, traces))
    return figures


def future_profit_section(case: FittedCase, summary: dict[str, Any]) -> Section:
    if not (found := summary.get("future_profit")):
        return Section("", "", [])
    note = (
        "The true function lies between the two, which are at most "
        f"{found['cuts_above_policy_percent']:.2g} % apart. What the policy earns is at most "
        f"{found['nonconcavity_percent']:.2g} % below its own concave hull."
    )
    note += " The profit is minus the case's cost." * (case.settings.sense == "min")
    return Section("How concave the future is", note, _future_profit(found, case.settings.currency))


def head_section(case: FittedCase) -> Section:
    figures, sizes = [], []
    for (station, source), (volume, discharge, errors) in case.head_fits().items():
        largest = max(np.abs(errors).max(), 1e-9)
        heat = {"type": "heatmap", "x": numbers(discharge), "y": numbers(volume)}
        heat |= {"z": numbers(errors, 3), "colorscale": "RdBu", "zmin": -largest, "zmax": largest}
        heat |= {"colorbar": {"title": {"text": "%"}, "thickness": 12}}
        title = (
            f"{station} from {source}: at most {largest:.2g} %, on average {errors.mean():.2g} %"
        )
        figures.append(Figure(title, "Discharge (m³/s)", "Volume (Mm³)", [heat]))
        sizes.append(-largest)
    note = "The model's power less that of the given curves, in percent of the station's capacity."
    worst = sorted(np.argsort(sizes)[:MOST_CHARTS].tolist())
    return Section("Fit of the variable head", note, [figures[k] for k in worst])


def process_section(case: FittedCase, check: ProcessCheck | None) -> Section:
    if check is None:
        return Section("", "", [])
    names, both, figures = check.names, (check.history, check.model), []
    count, weeks = len(case.settings.series_names), np.arange(1, WEEKS + 1)
    for k in [k for k in range(len(names)) if k < _MOST_SERIES or k >= count]:
        traces = [
            line(weeks, getattr(found, what)[:, k], f"{what.capitalize()}, {source}", line=look)
            for what, colour in (("mean", COLOURS[0]), ("deviation", COLOURS[1]))
            for found, source, look in zip(
                both,
                ("history", "model"),
                ({"color": colour, "width": 1}, {"color": colour, "dash": "dot"}),
                strict=True,
            )
        ]
        unit, axis = "Weekly mean (unit of the series)", {"yaxis": {"rangemode": "tozero"}}
        figures.append(Figure(names[k], "Week of the year (count)", unit, traces, axis))
    pairs = np.triu_indices(len(names), 1)
    labels = [plain(f"{names[i]} and {names[j]}") for i, j in zip(*pairs, strict=True)]
    lagged, same = [s.persistence for s in both], [s.correlation[pairs] for s in both]
    points = [
        line([-1, 1], [-1, 1], line={"color": COLOURS[-1], "width": 1}),
        line(lagged[0], lagged[1], "With last week", mode="markers", text=list(map(plain, names))),
        line(same[0], same[1], "Between series", mode="markers", text=labels),
    ]
    figures.append(
        Figure("Correlations", "In the history (-1 to 1)", "In the model (-1 to 1)", points)
    )
    off = np.abs(np.concatenate([lagged, same], axis=1).T @ [1, -1]).max()
    note = "The history beside sampled paths of the weekly outcomes that training uses. "
    note += f"Correlations are of normalised values, and differ by at most {off:.2f}."
    note += f" The first {_MOST_SERIES} series have a chart." * (count > _MOST_SERIES)
    return Section("Check of the fitted process", note, figures)


def check_sections(case: FittedCase, summary: dict[str, Any]) -> list[Section]:
    """A section that does not apply has no figures."""
    check = check_process(case.settings, case.history)
    return [
        future_profit_section(case, summary),
        head_section(case),
        process_section(case, check),
        memory_section(case, check.memories if check else []),
    ]
