"""Two real ranks against one, to the gap, and the memory that a further rank adds on a host."""

import argparse
import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import sddp
from benchmarks.common import scratch, show
from benchmarks.watercourses import watercourse
from sddp.front import core

CASES = "lyse", "lyse-mip", "sira-kvina"
_SECONDS_BETWEEN_LOOKS = 1.0


def case_file(name: str, folder: Path) -> str | Path:
    """A built-in example, a watercourse of `benchmarks.watercourses`, or the path of a case."""
    return watercourse(name, folder) if name in ("sira-kvina", "otra") else name


def memory_mb(process: int) -> float:
    """Of a process and all that it started. A page that they share counts once."""
    total, folder = 0.0, Path(f"/proc/{process}")
    with suppress(OSError):
        fields = (folder / "smaps_rollup").read_text().split()
        total = sum(int(fields[fields.index(name) + 1]) for name in ("Pss:", "SwapPss:")) / 1024
        for listed in folder.glob("task/*/children"):
            total += sum(memory_mb(int(child)) for child in listed.read_text().split())
    return total


def run(case: str | Path, out: Path, *flags: Any) -> dict[str, Any]:
    """The summary of `sddp run`, with the peak memory of all its processes."""
    line, peak = [sys.executable, "-m", "sddp", "run", case, "--out", out, *flags], 0.0
    with subprocess.Popen(list(map(str, line)), stdout=subprocess.DEVNULL) as job:
        while job.poll() is None:
            peak = max(peak, memory_mb(job.pid))
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    return json.loads((out / "summary.json").read_text()) | {"peak_mb": peak}


def row(name: str, ranks: int, flags: list[str]) -> list[Any]:
    with scratch() as folder:
        case, outs = case_file(name, Path(folder)), [Path(folder, str(n)) for n in (1, ranks)]
        one, many = (
            run(case, out, "--ranks", out.name, "--simulations", 0, *flags) for out in outs
        )
        pools = zip(*(core(sddp.load_policy(out)).pools for out in outs), strict=True)
        same = all(
            a.cuts(n).tobytes() == b.cuts(n).tobytes() for a, b in pools for n in range(a.nodes)
        )
    seconds = one["train_seconds"], many["train_seconds"]
    added = (many["peak_mb"] - one["peak_mb"]) / (ranks - 1)
    return [name, *seconds, seconds[0] / seconds[1], same, round(one["peak_mb"]), round(added)]


def main() -> None:
    parser = argparse.ArgumentParser(description=f"{__doc__} Other flags go to sddp run.")
    parser.add_argument("--only", help=f"one of {', '.join(CASES)}, or a case file")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=1)
    given, flags = parser.parse_known_args()
    names = [given.only] if given.only else list(CASES)
    rows = [row(name, given.ranks, flags) for name in names * given.repeats]
    times = "1 rank (s)", f"{given.ranks} ranks (s)", "ratio"
    show(["case", *times, "same cuts", "1 rank (MB)", "each further rank (MB)"], rows)


if __name__ == "__main__":
    main()
