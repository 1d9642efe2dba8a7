"""Small cases and models that several test files use."""

import os
import subprocess
import sys
import textwrap
from dataclasses import replace
from pathlib import Path

import numpy as np

import sddp
from sddp.front import core

ROOT = Path(__file__).parent.parent
SMALL_LYSE = {
    "horizon": {"weeks": 6, "start_week": 20},
    "inflow": {"outcomes": 3},
    "energy_market": {"nodes": 3},
    "training": {"forward_paths": 4, "gap": 0.1},
}
MM3_PER_M3S_WEEK = 168 * 3600 / 1e6


def write_case(folder, text):
    path = Path(folder, "case.toml")
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def case_from(folder, text, **changes):
    return sddp.load_case(write_case(folder, text), changes)


def small_lyse_file(folder, weeks=6, extra=""):
    path = sddp.copy_example("lyse", folder)
    text = path.read_text().replace("weeks = 104", f"weeks = {weeks}")
    text = text.replace("outcomes = 8", "outcomes = 3").replace("nodes = 7", "nodes = 3")
    path.write_text(text + "forward_paths = 2\n" + extra)
    return path


def command(*arguments, ranks=None):
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, *map(str, arguments)]


def run(*arguments, ranks=None, cwd=None, env=None):
    """Run Python, under mpiexec if `ranks` is given."""
    return subprocess.run(
        command(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=300,
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | (env or {}),
    )


def cli(*arguments, **options):
    return run("-m", "sddp", *arguments, **options)


def same_policy(a, b):
    """Bit for bit."""

    def numbers(pool):
        cells = pool.cell_cuts
        arrays = *pool.arrays().values(), cells.splits, cells.owners, cells.cuts, cells.looseness
        return [array.tobytes() for array in arrays]

    pairs = zip(core(a).pools, core(b).pools, strict=True)
    return a.bounds == b.bounds and all(numbers(x) == numbers(y) for x, y in pairs)


def hydrothermal(stages=3, sense="min", **options):
    sign = 1 if sense == "min" else -1
    model = sddp.Model(stages, sense=sense, **options)
    for t, stage in enumerate(model):
        volume = stage.state("volume", upper=200, initial=200)
        hydro, thermal, spill = (stage.control(name) for name in ("hydro", "thermal", "spill"))
        stage.add(volume.end == volume.start + stage.random([0, 50, 100]) - hydro - spill)
        stage.add(hydro + thermal == 150, "demand")
        stage.objective(sign * 50 * (t % 3 + 1) * thermal)
    return model


def random_model(seed, binary=False, integer=False, random_costs=None):
    """A Markov model with complete recourse, random in its right sides, bounds and entries."""
    rng = np.random.default_rng(seed)
    stages, size, sign = (
        rng.integers(2, 4 if binary or integer else 5),
        rng.integers(1, 4),
        (-1) ** seed,
    )
    nodes = [1, *rng.integers(1, 3, stages)]
    small = binary or integer  # the whole tree is then a MIP
    nodes[1] = 1 if small else nodes[1]
    transitions = [rng.dirichlet(3 * np.ones(b), a) for a, b in zip(nodes, nodes[1:], strict=False)]
    random_costs = seed % 3 == 0 if random_costs is None else random_costs
    sense = "min" if sign == 1 else "max"
    model = sddp.Model(
        int(stages), sense=sense, transitions=transitions, discount=rng.choice([1, 0.9])
    )
    for stage in model:
        count, top = 2 if small else rng.integers(2, 4), 1 if binary else rng.integers(1, 5, size)

        def noise(*shape, stage=stage, count=count):
            return stage.random(rng.normal(size=(count, *shape)))

        stage.random(np.zeros(count), rng.dirichlet(3 * np.ones(count)))
        x = stage.state("x", size, upper=top, initial=np.ones(size), integer=binary)
        y = stage.control("y", 3, lower=-1, upper=3 + 0.5 * noise(3), integer=binary or integer)
        slack = stage.control("slack", (2, 3))
        entries = rng.normal(size=(3, size)) + 0.3 * noise(3, size) * (np.arange(size) == 0)
        left = entries @ x.start + rng.normal(size=(3, size)) @ x.end + rng.normal(size=(3, 3)) @ y
        left = left + slack[0] - slack[1] + (0.2 * noise(3) * y if random_costs else 0)
        right = 2 * noise(3) + stage.markov(rng.normal(size=(stage.nodes, 3)))
        stage.add(left[0] == right[0])
        stage.add(left[1] <= right[1])
        stage.add(left[2] >= right[2])
        cost = stage.markov(rng.normal(size=(stage.nodes, 3))) + (noise(3) if random_costs else 0)
        own = cost @ y + rng.normal(size=size) @ x.end + 0.3 * x.start.sum() + 3 * slack.sum()
        stage.objective(sign * (own + noise() + 1))
    return model


def train_to(model, optimum, **settings):
    """Train until the bound is at the optimum. A rare path may take long to be drawn."""

    def reached(policy):
        return "optimum" if abs(policy.bound - optimum) <= 1e-6 * max(abs(optimum), 1) else None

    return sddp.train(model, rules=[reached], stall=0, iterations=3000, **settings)


def true_future(problem, t, node, state):
    """The optimum of the tree after stage t, in the model's own sign."""
    first, *rest = problem.stages[t + 1 :]
    first = replace(first, transition=first.transition[[node]])
    return sddp.solve_tree(replace(problem, stages=(first, *rest), initial=np.array(state, float)))
