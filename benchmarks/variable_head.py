"""The horizon of the thesis's paper A.7: 104 weeks, 21 blocks, 15 outcomes, whole units and head.

A stage has about a third of that paper's rows.
Each case stops as soon as its gap is shown to be within 2 %, or after 30 minutes.
"""

import argparse
from pathlib import Path

import sddp
from benchmarks.common import run, scratch, show

CASES = {"inflow": "8.4 % in 34.5 h", "prices": "36 % in 24 h"}


def write_case(uncertain: str, weeks: int, folder: Path) -> Path:
    text = sddp.copy_example("lyse-head", folder / "head").read_text(encoding="utf-8")
    changes = {"weeks = 52": f"weeks = {weeks}", "outcomes = 9": "outcomes = 15"}
    if uncertain == "prices":
        changes |= {
            "synthetic_prices": "synthetic_joint_prices",
            "synthetic_reserve": "synthetic_joint_reserve",
            "nodes = 1": "nodes = 7",
            "[detail]": "[joint_prices]\nreserve_nodes = 2\n\n[detail]",
        }
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    path = sddp.copy_example(
        "lyse-prices" if uncertain == "prices" else "lyse-head", folder / uncertain
    )
    path.write_text(text, encoding="utf-8")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(CASES), help="what is uncertain")
    parser.add_argument("--weeks", type=int, default=104)
    parser.add_argument("--ranks", type=int, default=2)
    given, rows = parser.parse_args(), []
    flags = (
        "--ranks",
        given.ranks,
        "--gap",
        2,
        "--time-limit",
        1800,
        "--simulations",
        0,
        "--cuts",
        "benders",
    )
    for uncertain in [given.only] if given.only else CASES:
        with scratch() as temporary:
            case = write_case(uncertain, given.weeks, Path(temporary))
            s = run(case, Path(temporary, "results"), *flags)
        gap = f"{s['gap_percent']:.2f} ± {s['gap_half_width_percent']:.2f}"
        figures = s["iterations"], s["bound"], gap, s["train_seconds"], s["peak_mb"]
        rows.append([uncertain, s["stop_reason"], *figures, CASES[uncertain]])
    header = "uncertain", "stop", "iterations", "bound", "gap (%)", "training (s)", "MB a rank"
    show([*header, "the paper"], rows)


if __name__ == "__main__":
    main()
