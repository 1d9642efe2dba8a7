"""policy.h5. A checkpoint is the same file. docs/files.md describes the layout."""

import json
from dataclasses import asdict
from itertools import chain, cycle, islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sddp.engine.cuts.cells import CellCuts
from sddp.engine.cuts.pool import CutPool
from sddp.engine.cuts.solutions import Solutions
from sddp.engine.evaluation.estimate import Gap
from sddp.engine.families import BUILT_IN
from sddp.engine.policy import Policy, PolicyCore
from sddp.engine.training.state import Account, TrainingState
from sddp.engine.training.trials import Trials
from sddp.errors import InputError
from sddp.files.exchange.sddp_jl import read_cuts, write_cuts
from sddp.files.stored import hdf5
from sddp.files.stored.case import case_from, case_tree
from sddp.files.stored.folder import POLICY, file_in
from sddp.files.stored.refinement import read_refinement, write_refinement
from sddp.front import core
from sddp.mediumterm.case import FittedCase
from sddp.model.graph import Model, compiled
from sddp.model.problem import Problem, StateLayout
from solvers.jit import Floats

_RECORD = "train_seconds", "stop_reason", "solves", "warnings"
_POOLS = "cuts", "multi_cuts"
_REFINEMENT = "whole_digits", "nonconvex", "last_refinement", "last_relaxed", "last_look"
# The file's name for each number of a `TrainingState`.
_STATE = {
    "idle": "idle",
    "size": "cuts_before",
    "fenced": "last_feasibility_cut",
    "boxed": "unbounded",
    "was_boxed": "was_unbounded",
    "widenings": "widenings",
}


def write_policy(policy: PolicyCore, path: Path, case: FittedCase | None) -> None:
    record = {name: getattr(policy, name) for name in _RECORD} | {
        "settings": policy.settings,
        "course": {key: getattr(policy.training, name) for key, name in _STATE.items()}
        | {"imported": policy.imported_from},
        "graph": policy.graph,
        "lap_cost": policy.lap_cost,
        "doublings": policy.training.doublings,
        "laps": [sizes.tolist() for sizes in policy.training.laps],
        "accounts": policy.training.accounts,
        "refinement": {name: getattr(policy.training, name) for name in _REFINEMENT},
        "family_uses": policy.family_uses,
        "warm": policy.training.warm,
        "warm_start": policy.warm_start,
        "has_trusted_cuts": policy.has_trusted_cuts,
        "gaps": [asdict(gap) for gap in policy.training.gap_checks],
        "final_gap": policy.final_gap and asdict(policy.final_gap),
    }
    with hdf5.create(path, "policy", hdf5.WITH_CELLS if policy.has_cells else None) as file:
        file.attrs["sense"] = policy.sense
        training = {"bound": policy.bounds, "seconds": policy.seconds}
        hdf5.store(
            file,
            {"training": training | {"record": json.dumps(record, default=lambda n: n.item())}},
        )
        stages = file.create_group("stages")
        for t, pool in enumerate(policy.pools):
            about = {"states": [asdict(s) for s in policy.states[t]], "digest": policy.digests[t]}
            stage: dict[str, Any] = {"about": json.dumps(about), "floor": [pool.floor]}
            stage["bases"] = policy.bases[t]
            cells = pool.cell_cuts
            if len(cells.splits) or cells.lacking or cells.looseness.any() or cells.best_gain.any():
                stage["cells"] = cells.arrays()
            if policy.training.relaxed_bases:
                stage["relaxed_bases"] = policy.training.relaxed_bases[t]
            if t in policy.training.solutions:
                stage["solutions"] = policy.training.solutions[t].arrays()
            multi = (
                policy.training.multi_cuts[t].arrays() if t in policy.training.multi_cuts else None
            )
            hdf5.store(stages, {str(t + 1): stage | {"cuts": pool.arrays(), "multi_cuts": multi}})
        if trials := policy.training.trials:
            lists = {name: hdf5.numbered(getattr(trials, name)) for name in ("states", "recycled")}
            hdf5.store(
                file, {"unfinished_pass": lists | {"nodes": trials.nodes, "done": trials.done}}
            )
        write_refinement(file, policy.training.refinement)
        hdf5.store(file, {"case": case and case_tree(case)}, packed=True)


def is_cut_file(path: str | PathLike[str]) -> bool:
    return Path(path).name.lower().endswith((".json", ".json.gz"))


def save_policy(policy: Policy, path: str | PathLike[str]) -> None:
    """Write a policy to an HDF5 file, or its cuts to a .json file for SDDP.jl.

    An old file is replaced only by a complete new one.
    """
    if is_cut_file(path):
        write_cuts(core(policy), Path(path))
    else:
        write_policy(core(policy), Path(path), None)


def _layout(fields: dict[str, Any]) -> StateLayout:
    return StateLayout(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})  # type: ignore[arg-type]


def _trials(tree: dict[str, Any], pools: list[CutPool], returns_to: int | None) -> Trials:
    states, recycled = (hdf5.in_order(tree[name]) for name in ("states", "recycled"))
    walk = pools[:-1] if returns_to is None else chain(pools, cycle(pools[returns_to:]))
    wanted = [(pool.dimension,) for pool in islice(walk, max(len(states), len(pools) - 1))]
    for lists in filter(None, (states, recycled)):
        if [each.shape[1:] for each in lists] != wanted:
            raise ValueError("its trial states do not fit its stages")
    return Trials(states, tree.get("nodes"), recycled, int(tree["done"]))


def policy_path(path: str | PathLike[str]) -> Path:
    path = Path(path)
    return file_in(path, POLICY) if path.is_dir() else path


def load_policy(path: str | PathLike[str], model: Model | Problem | None = None) -> Policy:
    """Read a policy or a checkpoint, the policy in a run's folder, or a .json of SDDP.jl's cuts.

    The last needs the `model` that the cuts are for.
    """
    return Policy(read_policy(path, model))


def _gap(stored: dict[str, Any], bounds: Floats) -> Gap:
    """Release 1.0 did not store what the percentages are of."""
    if "base_money" in stored:
        return Gap(**stored)
    return Gap(**stored, base_money=abs(float(bounds[stored["iteration"] - 1])))


def _pool(group: Any, floor: float, cuts: bool) -> CutPool:
    if cuts:
        return CutPool.restore(hdf5.fetch(group), floor)
    return CutPool(len(group["count"]), group["slope"].shape[1], floor)


def read_policy(
    path: str | PathLike[str], model: Model | Problem | None = None, cuts: bool = True
) -> PolicyCore:
    """Without `cuts` the pools are empty, for a rank that will share those of another."""
    if is_cut_file(path):
        if model is None:
            raise InputError(
                f"{path}: the cuts of SDDP.jl can be read only together with their model"
            )
        return read_cuts(Path(path), compiled(model))
    with hdf5.read(policy_path(path), "policy") as file:
        training, pools, bases, states, digests = hdf5.fetch(file["training"]), [], [], [], []
        multi, solutions, relaxed = {}, {}, []
        for t, group in enumerate(hdf5.in_order(file["stages"])):
            stage = {name: hdf5.fetch(part) for name, part in group.items() if name not in _POOLS}
            if "multi_cuts" in group:
                multi[t] = _pool(group["multi_cuts"], -float("inf"), cuts)
            about = json.loads(stage["about"])
            pools.append(_pool(group["cuts"], float(stage["floor"][0]), cuts))
            if "cells" in stage:
                shape = pools[-1].nodes, pools[-1].dimension
                pools[-1].cell_cuts = CellCuts.restore(stage["cells"], *shape)
            if "solutions" in stage:
                solutions[t] = Solutions.restore(stage["solutions"], pools[-1])
            bases.append(stage.get("bases"))
            if "relaxed_bases" in stage:
                relaxed.append(stage["relaxed_bases"])
            states.append(tuple(map(_layout, about["states"])))
            digests.append(about["digest"])
            if sum(layout.size for layout in states[-1]) != pools[-1].dimension:
                raise ValueError("its cuts do not fit its states")
        record = json.loads(training["record"])
        unfinished, graph = file.get("unfinished_pass"), record["graph"]
        # Release 1.0 recorded only which families a run could use.
        families = {name.partition("(")[0] for name in record["settings"].get("cuts", ())}
        state = TrainingState(
            trials=unfinished and _trials(hdf5.fetch(unfinished), pools, graph["returns_to"]),
            multi_cuts=multi,
            relaxed_bases=relaxed,
            refinement=read_refinement(file, pools),
            solutions=solutions,
            accounts={name: Account(*own) for name, own in record.get("accounts", {}).items()},
            **record.get("refinement", {}),
            doublings=record.get("doublings", 0),
            laps=[np.array(sizes, np.int32) for sizes in record.get("laps", ())],
            gap_checks=[_gap(gap, training["bound"]) for gap in record["gaps"]],
            warm=record.get("warm", False),
            **{name: record["course"][key] for key, name in _STATE.items()},
        )
        return PolicyCore(
            *(str(file.attrs["sense"]), states, pools, digests, bases, graph),
            settings=record["settings"],
            imported_from=record["course"]["imported"],
            warm_start=record.get("warm_start", ""),
            has_trusted_cuts=record.get("has_trusted_cuts", bool(families - BUILT_IN.keys())),
            family_uses=record.get("family_uses", dict.fromkeys(families, 0)),
            bounds=training["bound"].tolist(),
            seconds=training["seconds"].tolist(),
            **{name: record[name] for name in _RECORD},
            final_gap=record["final_gap"] and _gap(record["final_gap"], training["bound"]),
            training=state,
            lap_cost=record.get("lap_cost"),
        )


def stored_case(path: Path, kind: str = "policy") -> FittedCase | None:
    """The hydro case that a policy or result file was made from, if it was."""
    with hdf5.read(path, kind) as file:
        return case_from(hdf5.fetch(file["case"])) if "case" in file else None


def has_cells(path: str | PathLike[str]) -> bool:
    """Whether a stored policy has cuts in cells, without reading it."""
    with hdf5.read(policy_path(path), "policy") as file:
        return bool(file.attrs["format_version"] == hdf5.WITH_CELLS)
