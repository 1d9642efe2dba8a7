"""A run's water values and cuts, in the formats of other programs."""

from os import PathLike
from pathlib import Path

import pandas as pd

from sddp.engine.cuts.cells import CONVEX_PART
from sddp.engine.policy import PolicyCore
from sddp.errors import InputError, suggest
from sddp.files.cases.weekly import load_case
from sddp.files.exchange.julia import cut_lines, problem_lines
from sddp.files.exchange.problems import is_problem_file, load_problem, save_problem
from sddp.files.exchange.sddp_jl import write_cuts
from sddp.files.exchange.shop import shop_ascii, shop_yaml, what_cuts_are
from sddp.files.stored.folder import RESULTS
from sddp.files.stored.policy import has_cells, read_policy
from sddp.files.stored.results import Result
from sddp.files.workbook import write_workbook
from sddp.files.writing import writable, write_csv, write_text
from sddp.front import core
from sddp.mediumterm.volume_cuts import volume_cuts
from sddp.model.graph import Model, compiled
from sddp.model.moves import moves
from sddp.model.problem import Problem

FORMATS = {"shop-yaml": "yaml", "shop-ascii": "ascii", "csv": "csv", "xlsx": "xlsx"}
FORMATS |= {"sddp-jl": "cuts.json", "sof": "problem.sof.json"}


def table_file(name: str) -> str:
    return f"simulated_{name}.csv"


def _table(table: pd.DataFrame, week: int | None, node: int | None) -> pd.DataFrame:
    for column, what, wanted in (("stage", "week", week), ("price_node", "price node", node)):
        if wanted is not None and wanted not in table[column].to_numpy():
            raise InputError(f"there is no {what} {wanted}; they are 1 to {table[column].max()}")
        table = table if wanted is None else table[table[column] == wanted]
    return table


def _simulated(result: Result, wanted: str, week: int | None) -> dict[str, pd.DataFrame]:
    tables = result.tables
    if result.case is None or not tables:
        raise InputError(f"{result.folder}: it holds no simulated paths of a hydro case")
    if wanted != "all" and wanted not in tables:
        known = ["all", "water_values", *tables]
        raise InputError(f"there is no table '{wanted}'. {suggest(wanted, known)}")
    chosen = {name: tables[name] for name in tables if wanted in ("all", name)}
    if week is None:
        return chosen
    if not 1 <= week <= (weeks := core(result.case).settings.horizon.weeks):
        raise InputError(f"there is no week {week}; they are 1 to {weeks}")
    weekly = {name: rows[rows["stage"] == week] for name, rows in chosen.items() if "stage" in rows}
    if not weekly:
        raise InputError(f"the table {wanted} is not by week")
    return weekly


def _export_simulated(
    result: Result, kind: str, out: Path | None, wanted: str, week: int | None
) -> Path:
    """All tables make one workbook, or a folder of CSV files."""
    tables = _simulated(result, wanted, week)
    ending = f"_week_{week}" if week else ""
    if kind == "xlsx":
        path = out or result.folder / f"simulated_{wanted}{ending}.xlsx"
        write_workbook(path, tables)
    elif wanted == "all":
        path = out or result.folder
        with writable(path):
            path.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            write_csv(path / table_file(name + ending), table)
    else:
        path = out or result.folder / table_file(wanted + ending)
        write_csv(path, tables[wanted])
    return path


def _problem_in(source: str | PathLike[str]) -> Model | Problem:
    if is_problem_file(source):
        return load_problem(source)
    if not Path(source, RESULTS).exists():
        return load_case(source).model()
    if case := Result(source).case:
        return case.model()
    raise InputError(f"{source}: it holds no hydro case, so give the problem's own file")


def _policy_in(folder: str | PathLike[str]) -> PolicyCore:
    """A run of release 1.0 did not store its moves, but its case has them."""
    policy = read_policy(folder)
    if "moves" not in policy.graph and Path(folder, RESULTS).exists():
        case = Result(folder).case
        policy.graph |= {"moves": moves(compiled(case.model()))} if case else {}
    return policy


def _kind(format: str) -> str:
    return format.lower().replace("_", "-")


def convex_part_lines(folder: str | PathLike[str], format: str, table: str | None) -> list[str]:
    """What to say of cuts or water values that `export` took from a policy with cells."""
    simulated = (table or "water_values").lower().replace("-", "_") != "water_values"
    if simulated or _kind(format) == "sof":
        return []
    return [CONVEX_PART] * has_cells(folder)


def loading_lines(
    folder: str | PathLike[str], format: str, path: Path, week: int | None = None
) -> list[str]:
    """How to load what `export` wrote, where that takes more than opening it."""
    if _kind(format) == "shop-ascii" and (case := Result(folder).case):
        return [f"{what_cuts_are(core(case).settings, week or 1)}. The format has no date."]
    if _kind(format) == "sof":
        return problem_lines(compiled(_problem_in(folder)), path)
    return cut_lines(read_policy(folder), path) if _kind(format) == "sddp-jl" else []


def export(
    folder: str | PathLike[str],
    format: str,
    out: str | PathLike[str] | None = None,
    *,
    week: int | None = None,
    price_node: int | None = None,
    by_price: bool = False,
    selected: bool = False,
    table: str | None = None,
) -> Path:
    """Write a run's water value tables ("csv", "xlsx") or cuts ("shop-yaml", "shop-ascii").

    Cuts are for the end of `week` (the first unless given), at one price node or, in YAML and
    with `by_price`, at all. `selected` keeps only the Level-1 cuts. Returns the file's path.

    `table` names one of `Result.tables` to write in place of the water values. With "all" they
    are the sheets of one workbook, or CSV files in the folder `out`.

    "sddp-jl" is the cuts of all stages of any run. "sof" is the problem itself in StochOptFormat,
    and also takes a case or a problem file in place of the folder.

    Of a policy with cuts in cells, water values and cuts are those of its convex part.
    """
    kind = _kind(format)
    if kind not in FORMATS:
        raise InputError(f"there is no format '{format}'. {suggest(format, FORMATS)}")
    if by_price and (kind != "shop-yaml" or price_node is not None):
        raise InputError("cuts by price need the format shop-yaml, and no single price node")
    if selected and kind in ("csv", "xlsx", "sof"):
        raise InputError(f"the format {kind} holds no cuts to select from")
    if table is not None and kind not in ("csv", "xlsx"):
        raise InputError(f"a table needs the format csv or xlsx, not {kind}")
    wanted = (table or "water_values").lower().replace("-", "_")
    if wanted != "water_values":
        if price_node is not None:
            raise InputError("simulated tables are by path, and not by price node")
        return _export_simulated(Result(folder), kind, Path(out) if out else None, wanted, week)
    if kind in ("sddp-jl", "sof"):
        if week is not None or price_node is not None:
            raise InputError(f"the format {kind} holds all weeks and price nodes")
        path = Path(out or Path(folder if Path(folder).is_dir() else "", FORMATS[kind]))
        if kind == "sof":
            save_problem(_problem_in(folder), path)
        else:
            write_cuts(_policy_in(folder), path, selected)
        return path
    result, tables = Result(folder), not kind.startswith("shop")
    case, values = result.case, result.water_values
    if case is None or values is None:
        hint = '. For what it simulated, give the table "all"' if result.tables else ""
        raise InputError(
            f"{folder}: it holds no trained hydro case, so it has no water values{hint}"
        )
    week = 1 if week is None and not tables else week
    name = f"{'water_values' if tables else 'shop_cuts'}_{f'week_{week}' if week else 'all_weeks'}"
    path = Path(out) if out else result.folder / f"{name}.{FORMATS[kind]}"
    if tables or week is None:
        values = _table(values, week, price_node)
        if kind == "csv":
            write_csv(path, values)
        else:
            write_workbook(path, {"Water values": values})
        return path
    policy = core(result.policy)
    nodes = range(1, policy.pool(week, 1).nodes + 1) if by_price else [price_node]
    levels = [volume_cuts(core(case), policy, week, node, selected) for node in nodes]
    settings = core(case).settings
    write_text(
        path,
        shop_yaml(settings, levels, by_price, week)
        if kind == "shop-yaml"
        else shop_ascii(settings, levels[0]),
    )
    return path
