"""The check of what the fitted inflow and prices remember, with warnings where they are off."""

import numpy as np

from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.memory_check import ENERGY_PRICE, LAGS, SPANS, Memory, of_scenarios
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.wet_years import forecast_link, paired_link
from sddp.report.layout import MOST_CHARTS, Section, Table

_LINK_TOLERANCE = 0.25
"""A correlation over 30 years is itself uncertain by about this much."""


def _cure(settings: CaseSettings, name: str) -> str:
    if name in settings.series_names and not settings.inflow.memory:
        return " Try inflow.memory = true."
    if name == ENERGY_PRICE and not (settings.market.memory or settings.joint_prices):
        return " Try energy_market.memory = true."
    return ""


def _link(case: FittedCase) -> tuple[list[Table], list[str]]:
    wanted = paired_link(case.settings, case.history, case.forecast)
    if wanted is None:
        return [], []
    found = forecast_link(case.settings, case.forecast)
    rows = [["Data", f"{wanted:.2f}"], ["Model", f"{found:.2f}"]]
    table = Table("Correlation of the first year's inflow and price", ["", "Correlation"], rows)
    warning = (
        f"The first year's inflow and price have a correlation of {found:.2f} in the model, and "
        f"{wanted:.2f} in the scenarios' weather years.{_cure(case.settings, ENERGY_PRICE)}"
    )
    return [table], [warning] * (abs(found - wanted) > _LINK_TOLERANCE)


def _shown(values: np.ndarray) -> list[str]:
    return [f"{value:.2f}" if np.isfinite(value) else "-" for value in values]


def memory_section(case: FittedCase, histories: list[Memory]) -> Section:
    scenarios = of_scenarios(case.settings, case.history, case.forecast)
    every = [*histories, *([scenarios] if scenarios else [])]
    memories = [memory for memory in every if np.isfinite(memory.ratios).any()]
    if not memories:
        return Section("", "", [])
    spreads = [[memory.name, *_shown(memory.ratios)] for memory in memories]
    lags = [
        [memory.name, source, *_shown(own)]
        for memory in memories
        for source, own in zip(("Data", "Model"), memory.lags, strict=True)
    ]
    tables, warnings = _link(case)
    warnings += [
        f"The model of '{memory.name}' is off: {'; '.join(memory.faults())}."
        + _cure(case.settings, memory.name)
        for memory in memories
        if memory.faults()
    ]
    if (more := len(warnings) - MOST_CHARTS) > 0:
        warnings[MOST_CHARTS:] = [f"So are {more} more."]
    tables = [
        Table("Deviation of sums, model over data", ["Weeks", *map(str, SPANS)], spreads),
        Table("Autocorrelation", ["Weeks apart", "", *map(str, LAGS)], lags, text_columns=2),
        *tables,
    ]
    note = (
        "A reservoir feels sums over months. If they vary too little, the policy is too sure of "
        "the future. These figures are in sample: the model was fitted to the same data."
    )
    return Section("Memory of the fitted process", note, [], tables=tables, warnings=warnings)
