"""Time and memory at ten times the stages, outcomes or simulated paths, and ten times the cuts."""

import time
from pathlib import Path

import numpy as np

import sddp
from benchmarks.brazil_model import brazil
from benchmarks.common import command, data_folder, run, scratch, show, trained
from sddp.engine.training import Trainer


def _lyse(folder: Path, weeks: int, outcomes: int) -> Path:
    path = sddp.copy_example("lyse", folder / f"{weeks}-{outcomes}")
    text = path.read_text().replace("weeks = 104", f"weeks = {weeks}")
    path.write_text(text.replace("outcomes = 8", f"outcomes = {outcomes}"))
    return path


def sizes(folder: Path) -> None:
    flags, rows = ("--gap", 0, "--iterations", 2, "--forward-paths", 2, "--simulations", 0), []
    for name, shapes in (
        ("stages, 52 to 520", [(52, 3), (520, 3)]),
        ("outcomes, 8 to 80", [(12, 8), (12, 80)]),
    ):
        small, large = (
            run(_lyse(folder, *shape), folder / f"run-{shape[0]}-{shape[1]}", *flags)
            for shape in shapes
        )
        rows.append(
            [
                name,
                *(s["train_seconds"] for s in (small, large)),
                small["peak_mb"],
                large["peak_mb"],
            ]
        )
    seconds, peaks = [], []
    for paths in (400, 4000):
        start = time.perf_counter()
        peaks.append(command("simulate", folder / "run-12-8", "--simulations", paths))
        seconds.append(time.perf_counter() - start)
    rows.append(["paths, 400 to 4000 (whole command)", *seconds, *peaks])
    show(
        ["ten times the", "s", "s", "ratio", "MB", "MB"],
        [[n, a, b, b / a, *mb] for n, a, b, *mb in rows],
    )


def _seconds_an_iteration(trainer: Trainer, cuts: int, repeats: int) -> tuple[float, int]:
    """Train until the middle stage has so many cuts, and then time some iterations."""
    pool = trainer.policy._pools[trainer.policy.stages // 2]
    while pool.counts.mean() < cuts:
        trainer._iterate()
    count, done = int(pool.counts.mean()), trainer.policy.iterations
    for _ in range(repeats):
        trainer._iterate()
    return float(np.median(np.diff(trainer.policy.seconds[done - 1 :]))), count


def cuts() -> None:
    lyse = sddp.load_case("lyse", {"horizon": {"weeks": 8, "start_week": 36}})
    rows = []
    for name, source, paths, repeats in (
        ("lyse, 8 weeks", lyse, 24, 3),
        ("Brazil, 12 stages", brazil(data_folder() / "brazil", 12), 1, 15),
    ):
        trainer = trained(source, iterations=1, forward_paths=paths)
        (few, small), (many, large) = (
            _seconds_an_iteration(trainer, n, repeats) for n in (500, 5000)
        )
        rows.append([name, small, few, large, many, many / few])
    show(["case", "cuts", "s an iteration", "cuts", "s an iteration", "ratio"], rows)


if __name__ == "__main__":
    with scratch() as temporary:
        sizes(Path(temporary))
    cuts()
