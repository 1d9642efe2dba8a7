"""Cuts to and from the JSON of SDDP.jl.

There a node's future includes the discount, an intercept is the cut's value at its `state`, and
array elements are counted from 1. Feasibility cuts go under a key that SDDP.jl passes over.
"""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from sddp.engine.policy import PolicyCore
from sddp.errors import InputError
from sddp.files.documents import Json, read_json
from sddp.files.writing import write_text
from sddp.model.entrywise import LARGEST
from sddp.model.moves import ANY, move_name, moves
from sddp.model.problem import Problem, state_names
from solvers.jit import Floats

_FEASIBILITY = "feasibility_cuts"


def _state_names(policy: PolicyCore) -> list[list[str]]:
    return [state_names(own, first=1) for own in policy.states]


def write_cuts(policy: PolicyCore, path: Path, selected: bool = False) -> None:
    names, nodes = _state_names(policy), dict[str, dict[str, Any]]()
    zeros = {name: 0.0 for own in names for name in own}

    def cut(t: int, plane: Floats, state: Floats) -> dict[str, Any]:
        return {
            "intercept": float(plane[-1] + plane[:-1] @ state),
            "coefficients": zeros | dict(zip(names[t], plane[:-1].tolist(), strict=True)),
            "state": zeros | dict(zip(names[t], state.tolist(), strict=True)),
        }

    for t, pool in enumerate(policy.pools):
        factor = policy.sign * policy.graph["discounts"][t]
        # Release 1.0 did not store the moves.
        ways_in = policy.graph["moves"][t] if "moves" in policy.graph else [[ANY]] * pool.nodes
        for node, name in enumerate(policy.graph["nodes"][t]):
            kept = pool.selected(node) if selected else slice(None)
            pairs = zip(pool.cuts(node)[kept], pool.trial_states(node)[kept], strict=True)
            cuts = [cut(t, 0.0 + factor * plane, state) for plane, state in pairs]
            for label in (move_name(name, parent) for parent in ways_in[node] if name):
                lists: dict[str, Any] = {"single_cuts": [], "multi_cuts": [], "risk_set_cuts": []}
                own = nodes.setdefault(label, {"node": label} | lists)
                own["single_cuts"] += cuts
                for plane in pool.planes.feasibility_cuts_of(node):
                    own.setdefault(_FEASIBILITY, []).append(cut(t, plane, np.zeros(pool.dimension)))
    write_text(path, json.dumps(list(nodes.values())))


def _plane(at: Json, names: list[str], every: set[str]) -> tuple[Floats, Floats]:
    """The slopes and the value at zero, and the state."""
    slope, state = np.zeros((2, len(names)))
    for values, key in ((slope, "coefficients"), (state, "state")):
        table = at["coefficients"] if key == "coefficients" else at.get(key, {})
        given = {
            value.among(every, "state", n): value.number(-LARGEST, LARGEST)
            for n, value in table.items()
        }
        values[:] = [given.pop(name, 0.0) for name in names]
        if key == "coefficients" and any(given.values()):
            raise table.error(
                f"this node does not pass on '{max(given, key=lambda n: abs(given[n]))}'"
            )
    return np.append(slope, at["intercept"].number(-1e30, 1e30) - slope @ state), state


def _averaged(
    at: Json, names: list[str], every: set[str], sign: float
) -> list[tuple[Floats, Floats]]:
    """From multi-cuts: at each of their states, the cut that each of the risk sets gives."""
    sets = [[p.number(0, 2) for p in weights] for weights in at.get("risk_set_cuts", [])]
    planes, states = defaultdict(list), {}
    for cut in at.get("multi_cuts", []):
        plane, state = _plane(cut, names, every)
        planes[cut["realization"].whole(1, min(map(len, sets), default=0)) - 1].append(plane)
        states[state.tobytes()] = state
    points = np.array([[*state, 1.0] for state in states.values()])
    best = {
        k: np.array(own)[(sign * points @ np.array(own).T).argmax(axis=1)]
        for k, own in planes.items()
    }
    cuts: list[tuple[Floats, Floats]] = []
    for weights in sets:
        used = np.flatnonzero(weights).tolist()
        if used and all(k in best for k in used):
            cuts += zip(
                np.sum([weights[k] * best[k] for k in used], axis=0), states.values(), strict=True
            )
    return cuts


def _places(problem: Problem) -> dict[str, list[tuple[int, int]]]:
    """The stages and nodes of each name. All the moves into a node have the same future."""
    places = defaultdict(list)
    for t, (own, ways_in) in enumerate(zip(problem.node_names(), moves(problem), strict=True)):
        for node, name in enumerate(own):
            joined = re.sub(r"^(\d+|\(\d+, \d+\)) from \d+$", r"\1", name)
            for label in {name, joined, *(move_name(name, parent) for parent in ways_in[node])}:
                places[label].append((t, node))
    return places


def read_cuts(path: Path, problem: Problem) -> PolicyCore:
    if problem.average:
        raise InputError(f"{path}: cuts cannot be imported into a cycle without discount")
    policy, places, seen = PolicyCore.empty(problem), _places(problem), set[tuple[Any, ...]]()

    def is_new(*key: Any) -> bool:
        """Each move into a node may bring the same cuts."""
        known = key in seen
        seen.add(key)
        return not known

    names = _state_names(policy)
    every = {name for own in names for name in own}
    for at in read_json(path):
        for t, node in places[at["node"].among(places.keys() - {""}, "node")]:
            pool, stage = policy.pools[t], problem.stages[t]
            cuts = [_plane(cut, names[t], every) for cut in at["single_cuts"]]
            cuts += _averaged(at, names[t], every, problem.sign)
            for plane, state in cuts if t + 1 < len(problem.edges) else ():
                if is_new(t, node, plane.tobytes(), state.tobytes()):
                    pool.insert(node, plane / (problem.sign * stage.discount), state)
            for cut in at.get(_FEASIBILITY, []):
                plane = _plane(cut, names[t], every)[0]
                if is_new(t, node, plane.tobytes()):
                    pool.add_feasibility_cut(node, plane, np.full(3 + pool.dimension, -1.0))
    return policy
