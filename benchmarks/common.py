"""What the benchmarks share: the data sets, the measured cases, and timed commands."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sddp
from sddp.cli.display import table
from sddp.engine.parallel.ranks import world
from sddp.engine.training.loop import Trainer, warm_up
from sddp.runs.job import Job

GAUGE = "runoff/runoff_daily_mm_1975_2015.csv", "26.26"
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def data_folder() -> Path:
    folder = os.environ.get("SDDP_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("Set SDDP_DATA to the folder of data sets (see docs/performance.md).")
    return Path(folder).resolve()


def scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="sddp-benchmark-")


def show(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    short = [
        [float(f"{v:.3g}") if isinstance(v, float) and abs(v) < 1e3 else v for v in row]
        for row in rows
    ]
    print(table(header, short), end="\n\n", flush=True)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{key}" = {_toml(v)}' for key, v in value.items()) + " }"
    return json.dumps(value)


def write_toml(path: Path, tables: dict[str, dict[str, Any]]) -> Path:
    """The tables are by their headings. The first may have none."""
    parts = [
        f"[{name}]\n" * bool(name) + "".join(f'"{k}" = {_toml(v)}\n' for k, v in table.items())
        for name, table in tables.items()
    ]
    path.write_text(re.sub(r'"([\w-]+)" = ', r"\1 = ", "\n".join(parts)), encoding="utf-8")
    return path


def measured_case(example: str, folder: Path) -> Path:
    """A Lyse example with measured series in place of the synthetic ones."""
    path, data = sddp.copy_example(example, folder), data_folder()
    text = path.read_text(encoding="utf-8").replace("Synthetic series", "Measured series")
    for name, file, column in (
        ("inflow", *GAUGE),
        ("prices", "spot_prices/no2_hourly_2013_2020.csv", "eur_per_mwh"),
        (
            "reserve_prices",
            "reserve_prices/statnett_PrimaryReservesD-1-2024_NO2.csv",
            "FCR-N Price EUR/MW",
        ),
    ):
        pattern = rf'"synthetic_{name}.csv"(\W+column = )"\w+"'
        text = re.sub(pattern, rf'"{(data / file).as_posix()}"\1"{column}"', text)
        (folder / f"synthetic_{name}.csv").unlink()
    path.write_text(text, encoding="utf-8")
    return path


def cascade(
    module: str | None, folder: Path, fixed_head: bool = False, **changes: Any
) -> sddp.Case:
    """A watercourse of SORLAND.DETD, with a gauge and the price scenarios."""
    data = data_folder()
    options: dict[str, Any] = {
        "fixed_head": fixed_head,
        "inflow": data / GAUGE[0],
        "inflow_column": GAUGE[1],
        "prices": data / "prodrisk/PRISREKKE.PRI",
    }
    sddp.import_case(data / "prodrisk/detd/SORLAND.DETD", folder, watercourse=module, **options)
    return sddp.load_case(folder, changes)


def command(*arguments: Any) -> float:
    """Run `sddp`, and return the peak memory of its largest process in MB."""
    line = [sys.executable, "-c", _PEAK, sys.executable, "-m", "sddp", *map(str, arguments)]
    return float(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)


def run(case: Any, out: Path, *flags: Any) -> dict[str, Any]:
    """The summary of `sddp run`, with its peak memory."""
    peak = command("run", case, "--out", out, *flags)
    return json.loads((out / "summary.json").read_text()) | {"peak_mb": peak}


def peer(python: str, script: str, *flags: Any) -> dict[str, Any]:
    """The last JSON line of a script in `peers`, which lies beside the data."""
    line = [python, data_folder().parent / "peers" / script, *flags]
    output = subprocess.run(list(map(str, line)), check=True, capture_output=True, text=True).stdout
    return json.loads(output.splitlines()[-1])


def seconds_to_bound(source: Any, bound: float, **settings: Any) -> float:
    """Of training as `sddp run` does it, with its checks of the gap. Infinite if it stops first."""
    warm_up(world())
    job = Job.of(source, world())
    trainer = job.trainer(job.settings(settings)[0], world())
    policy = trainer.run([lambda policy: "bound" if policy.bound >= bound else None])
    return policy.train_seconds if policy.bound >= bound else float("inf")


def trained(source: Any, **settings: Any) -> Trainer:
    """A trainer after its run, as `sddp run` would make it."""
    warm_up(world())
    job = Job.of(source, world())
    trainer = job.trainer(job.settings({"gap": 0, "stall": 0} | settings)[0], world())
    trainer.run()
    return trainer
