"""The ways to come by a policy. Each takes a `checks.Trial`."""

from unittest.mock import patch

import sddp
from sddp.engine.parallel.ranks import world
from sddp.engine.settings import make_settings
from sddp.engine.stages import StageSolver
from sddp.engine.training.loop import Trainer
from sddp.front import core
from sddp.model.graph import compiled


def _resumed(trial):
    """Train in two runs, which must give the bits of one."""
    whole = sddp.train(trial.model, **trial.settings)
    first = trial.settings | {"iterations": max(whole.iterations // 2, 1)}
    again = trial.settings | {"iterations": whole.iterations}
    sddp.run(trial.model, trial.folder / "run", simulations=0, **first)
    policy = sddp.run(trial.model, trial.folder / "run", resume=True, simulations=0, **again).policy
    same = policy.bounds == whole.bounds
    trial.expect("resumed runs", same, "resume differs", f"{policy.bounds}, not {whole.bounds}")
    return whole


def _cut_short(trial):
    """Let time run out inside a solve, store the policy, and go on. No public call can choose the
    solve, so this one route uses the engine's own names."""
    solve, left = StageSolver.solve, iter(range(trial.problem.seed % 23, -1, -1))

    def counted(stage, *arguments):
        if next(left, None) == 0:
            stage.stop.set()
        solve(stage, *arguments)

    whole = sddp.train(trial.model, **trial.settings)
    with patch.object(StageSolver, "solve", counted):
        policy = sddp.train(trial.model, time_limit=1e6, **trial.settings)
    if policy.stop_reason == "time_limit":
        sddp.save_policy(policy, trial.folder / "short.h5")
        stored = core(sddp.load_policy(trial.folder / "short.h5"))
        settings = make_settings(trial.settings)
        policy = Trainer(compiled(trial.model), settings, world(), stored).run()
    same = policy.bounds == whole.bounds
    trial.expect("runs cut short", same, "resume differs", f"{policy.bounds}, not {whole.bounds}")
    return policy


def _reloaded(trial):
    policy = sddp.train(trial.model, **trial.settings)
    sddp.save_policy(policy, trial.folder / "policy.h5")
    loaded = sddp.load_policy(trial.folder / "policy.h5")
    same = loaded.bounds == policy.bounds and all(
        loaded.cuts(t).equals(policy.cuts(t)) for t in range(1, policy.stages + 1)
    )
    trial.expect("reloaded policies", same, "reload differs", "the cuts or the bounds changed")
    return loaded


def _from_problem_file(trial):
    sddp.save_problem(trial.model, trial.folder / "model.sof.json")
    bound = trial.model.future_bound
    trial.model = sddp.load_problem(trial.folder / "model.sof.json", future_bound=bound)
    return sddp.train(trial.model, **trial.settings)


def _trained(trial):
    return sddp.train(trial.model, **trial.settings)


ROUTES = {
    "train": _trained,
    "reload": _reloaded,
    "cut short": _cut_short,
    "resume": _resumed,
    "problem file": _from_problem_file,
}
