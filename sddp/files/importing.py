"""A case file from another program's description of a watercourse."""

import json
import os
import re
import textwrap
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from sddp.errors import InputError, suggest
from sddp.files.case import read_case
from sddp.files.prodrisk.convert import Converter, watercourses
from sddp.files.prodrisk.detd import Module, read_detd
from sddp.files.text import fold
from sddp.files.writing import writable, write_text
from sddp.mediumterm.settings import FORMAT_VERSION

LEFT_OUT = "left_out.txt"
_PLACEHOLDER_PRICE = 30.0


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(f"{_key(k)} = {toml_value(v)}" for k, v in value.items() if v is not None)
            + " }"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # JSON's texts and numbers are TOML's too.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _table(heading: str, keys: dict[str, Any], comment: str = "") -> str:
    lines = [f"{key} = {toml_value(value)}" for key, value in keys.items() if value is not None]
    return "\n".join([f"[{heading}]" + f"  # {comment}" * bool(comment)] * bool(heading) + lines)


def _choose(groups: list[list[Module]], wanted: str, path: Path) -> list[Module]:
    """The watercourse with a module of that name or number, or else with that in a name."""
    for matches in (
        lambda m: fold(wanted) in (fold(m.name), fold(m.station_name), str(m.number)),
        lambda m: fold(wanted) in fold(m.name),
    ):
        found = [(group, hits[0]) for group in groups if (hits := list(filter(matches, group)))]
        if len(found) == 1:
            return found[0][0]
        if found:
            choices = ", ".join(f"{module.name} ({module.number})" for _, module in found[:12])
            raise InputError(
                f"{path}: '{wanted}' is in several watercourses. Give a module number: {choices}"
            )
    hint = suggest(wanted, [module.name for group in groups for module in group])
    outlets = ", ".join(f"{_outlet(group).name} ({len(group)} modules)" for group in groups[:8])
    hint = f"{hint} " if hint.startswith("Did") else ""
    raise InputError(
        f"{path}: no module is named '{wanted}'. {hint}The largest watercourses end at {outlets}"
    )


def _outlet(group: list[Module]) -> Module:
    return max(
        group,
        key=lambda m: (
            m.targets[0] == 0,
            sum(m.index == other.targets[0] for other in group) > 0,
            -m.index,
        ),
    )


def _series_tables(folder: Path, inflow: dict[str, Any], prices: dict[str, Any]) -> list[str]:
    def located(source: dict[str, Any]) -> dict[str, Any]:
        return source | {
            "file": Path(
                os.path.relpath(Path(source["file"]).resolve(), folder.resolve())
            ).as_posix()
        }

    gauge = "# Inflow is constant until a series gives it a shape:\n# " + _table(
        "inflow.series.gauge", {"file": "gauge.csv", "column": "flow"}
    ).replace("\n", "\n# ")
    market = {"price_per_mwh": _PLACEHOLDER_PRICE}
    hint = 'a placeholder; give scenarios = { file = "prices.PRI" } or a history instead'
    if prices["file"]:
        kind = "scenarios" if str(prices["file"]).lower().endswith(".pri") else "history"
        market, hint = {kind: located(prices)}, ""  # type: ignore[dict-item]
    if inflow["file"]:
        gauge = _table(
            "inflow.series.gauge", located(inflow), "scaled to each reservoir's mean inflow"
        )
    return [gauge, _table("energy_market", market, hint)]


def import_case(
    file: str | PathLike[str],
    out: str | PathLike[str],
    *,
    watercourse: str | None = None,
    inflow: str | PathLike[str] | None = None,
    inflow_column: str | None = None,
    prices: str | PathLike[str] | None = None,
    price_column: str | None = None,
) -> list[str]:
    """Write `out`/case.toml from a ProdRisk or EMPS .DETD file, and return what was left out.

    `watercourse` is the name or number of any of its modules. `inflow` is a gauge for all the
    reservoirs, and `prices` a history or a .PRI file.
    """
    path, folder = Path(file), Path(out)
    modules, pumps = read_detd(path)
    if watercourse is not None:
        modules = _choose(watercourses(modules, pumps), watercourse, path)
    converter = Converter(modules, pumps)
    notes = ["Start volumes are not in the file, so every reservoir starts half full."]
    notes += ["No inflow series is given, so inflow is constant."] * (not inflow)
    notes += [f"No prices are given, so the price is a constant {_PLACEHOLDER_PRICE:g}."] * (
        not prices
    )
    head = {
        "format_version": FORMAT_VERSION,
        "name": watercourse or path.stem,
        "description": f"Imported from {path.name}.",
    }
    parts = [_table("", head), _table("horizon", {"weeks": 104, "start_week": 1})]
    parts += _series_tables(
        folder, {"file": inflow, "column": inflow_column}, {"file": prices, "column": price_column}
    )
    for kind, tables in converter.tables.items():
        for name, keys in tables.items():
            parts.append(
                _table(
                    f"{kind}.{_key(name)}",
                    keys,
                    converter.comments[name] if kind == "reservoirs" else "",
                )
            )
    text, target = "\n\n".join(parts) + "\n", folder / "case.toml"
    if target.exists() and target.read_bytes() != text.encode():
        raise InputError(f"{target}: it exists already, and is not overwritten")
    with writable(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_text(target, text)
    notes += [
        f"Left out: {what}. In {', '.join(names)}." for what, names in converter.left_out.items()
    ]
    write_text(folder / LEFT_OUT, "".join(textwrap.fill(note, 100) + "\n\n" for note in notes))
    # The case is written first, so that whatever is wrong with it can be mended there.
    read_case(target, tomllib.loads(text), text)
    return notes
