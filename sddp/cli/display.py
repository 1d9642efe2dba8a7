"""What the commands print: a live bar on a terminal, and plain lines in a log."""

import math
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sddp.cli.launch import TERMINAL
from sddp.engine.parallel.launcher import launched_rank
from sddp.front import core

if TYPE_CHECKING:
    from sddp.engine.policy import Policy
    from sddp.files.stored.results import Result
    from sddp.runs.job import Progress

_SECONDS_BETWEEN_LINES = 2.0


def say(text: str) -> None:
    if launched_rank() == 0:
        print(text, flush=True)


def figure(value: Any) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "-"
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.2f}" if abs(value) >= 1000 else f"{round(value, 12) + 0.0:.6g}"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Plain columns, which a log keeps whole at any width."""
    cells = [list(header), *([figure(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )


def pairs(values: Mapping[str, Any]) -> str:
    width = max(map(len, values))
    return "\n".join(f"{name:<{width}}  {figure(value)}" for name, value in values.items())


def _status(policy: "Policy") -> str:
    text = f"iteration {policy.iterations:>4}  {core(policy).bound_name} {figure(policy.bound)}"
    text += f"  {policy.train_seconds:.1f} s"
    for gap in core(policy).training.gap_checks[-1:]:
        text += f"  gap {gap.percent:.2f} +- {gap.half_width_percent:.2f} % ({figure(gap.money)})"
        text += f" at iteration {gap.iteration}"
    return text


def _share_done(policy: "Policy") -> float:
    """Of the limit that is nearest. The gap falls about as the root of the work."""
    s, shares = core(policy).settings, [0.0]
    shares += [policy.iterations / s["iterations"]] if s["iterations"] else []
    shares += [policy.train_seconds / s["time_limit"]] if s["time_limit"] else []
    shares += [
        0.8 * (s["gap"] / max(gap.percent, s["gap"])) ** 2
        for gap in core(policy).training.gap_checks
        if s["gap"]
    ]
    return min(max(shares), 1.0)


def _lines() -> "Progress":
    last = -math.inf

    def show(text: str, policy: "Policy | None") -> None:
        nonlocal last
        if policy is None:
            say(text)
        elif text == "Trained" or time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            say(
                _status(policy)
                + (
                    f"  stopped on {policy.stop_reason.replace('_', ' ')}"
                    if text == "Trained"
                    else ""
                )
            )
            last = time.monotonic()

    return show


@contextmanager
def progress() -> Iterator["Progress"]:
    if launched_rank() or not (sys.stderr.isatty() or TERMINAL in os.environ):
        yield _lines()
        return
    from rich import progress as bars
    from rich.console import Console

    width = int(os.environ[TERMINAL]) if TERMINAL in os.environ else None
    console = Console(stderr=True, force_terminal=True, width=width)
    columns = (
        bars.BarColumn(16),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
    )
    with bars.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("Reading the case", total=None)

        def show(text: str, policy: "Policy | None") -> None:
            if policy is None:
                console.print(text, markup=False, highlight=False)
                bar.update(task, description=text)
            else:
                bar.update(
                    task, description=_status(policy), total=1.001, completed=_share_done(policy)
                )

        yield show


def _now(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Today's water values, after a warm start with their change."""
    now = values.get("water_values_now", {})
    if "started_from" not in values:
        return now
    changes = values["started_from"]["water_values_now"]
    return {
        name: row | {"change_per_mwh": changes.get(name, {}).get("change_per_mwh")}
        for name, row in now.items()
    }


def _sampled(values: Mapping[str, Any]) -> dict[str, Any]:
    sample, shown = values["sample"], dict[str, Any]()
    if "bounds" in sample:
        low, high = values["optimum_low"], values["optimum_high"]
        ends = ("no limit" if end is None else f"{end:,.8g}" for end in (low, high))
        shown["true_optimum"] = "{} to {}, at 95 % confidence".format(*ends)
        shown["policy_value"] = f"{figure(values['policy_value'])} on fresh samples"
        shown["replications"] = len(sample["bounds"])
    shown["sample"] = sample["outcomes"]
    names = "bound", "inner_bound", "gap_percent"
    return shown | {f"first_sample_{n}": sample[n] for n in names if sample.get(n) is not None}


def _per_lap(values: Mapping[str, Any]) -> dict[str, Any]:
    """A lap of a hydro case is a year."""
    lap, own = "year" if "currency" in values else "lap", values.get("per_lap", {})
    names = "bound", "policy_value", "gap_money"
    return {f"{name}_per_{lap}": own[name] for name in names if name in own}


def summary(values: Mapping[str, Any], has_backtest: bool = False) -> str:
    shown = {
        name: values[name]
        for name in (
            "bound",
            "inner_bound",
            "inner_gap_percent",
            "iterations",
            "stop_reason",
            "train_seconds",
        )
        if name in values
    }
    if values.get("ranks", 1) > 1 and (spent := values.get("time_spent_seconds")):
        shares = (
            f"{kind} {100 * part / sum(spent.values()):.0f} %" for kind, part in spent.items()
        )
        shown["time_spent"] = ", ".join(shares)
    if "sample" in values:
        shown = _sampled(values) | {name: v for name, v in shown.items() if v is not None}
    if values.get("gap_percent") is not None:
        shown["gap"] = f"{values['gap_percent']:.3f} +- {values['gap_half_width_percent']:.3f} %"
    if values.get("gap_money") is not None:
        money, unit = figure(values["gap_money"]), f" {values.get('currency', '')}".rstrip()
        shown["gap_money"] = f"{money}{unit}, at most {figure(values['gap_upper_money'])}{unit}"
    shown |= _per_lap(values)
    if (error := values.get("water_value_error")) and error["percent"] is not None:
        kind = "exact" if error["kind"] == "exact" else f"{error['kind']}, not a bound"
        shown["water_value_error"] = f"{error['percent']:.2g} % ({kind})"
    if len(values.get("settings", {}).get("cuts", ())) > 1:
        uses = values.get("cut_families", {}).items()
        shown["cut_families"] = ", ".join(f"{name} at {count} states" for name, count in uses)
    if values.get("simulations"):
        mean, width = figure(values["simulated_mean"]), figure(values["simulated_half_width"])
        shown["simulated_mean"] = f"{mean} +- {width} ({values['simulations']} paths)"
    parts = [pairs(shown)]
    if values.get("in_sample"):
        advice = " `sddp backtest` tests the policy on other years." if has_backtest else ""
        parts.append(f"These figures are in sample.{advice}")
    for first, rows in (("water values now", _now(values)), ("quantity", values.get("comparison"))):
        if rows:
            header = [first, *next(iter(rows.values()))]
            parts.append(table(header, [[name, *row.values()] for name, row in rows.items()]))
    return "\n\n".join(["", *parts, *(f"Warning: {text}" for text in values["warnings"])])[1:]


def result(written: "Result") -> None:
    from sddp.mediumterm.backtest.years import refusal

    if launched_rank() == 0:
        case = written.case if written.summary.get("in_sample") else None
        has_backtest = case is not None and not refusal(core(case).settings)
        say(
            f"{summary(written.summary, has_backtest)}\n\n"
            f"Wrote {written.folder / 'report.html'} and the files beside it"
        )
