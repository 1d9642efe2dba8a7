"""Which way each reserve group moves in each step, once opposite imbalances have met over lines.

Balancing is free of the reserve requirements, so left to itself it would shift output from dear
units to cheap ones. It cannot if each group moves one way only, and no power goes from a group
that moves up to one that moves down.
"""

from dataclasses import dataclass

import numpy as np

from sddp.model.expression import stack
from sddp.model.stage import Stage
from sddp.shortterm.commitment.day import Day
from sddp.shortterm.commitment.plants import Value
from sddp.shortterm.commitment.settings import CommitmentSettings
from sddp.shortterm.schedule import NOTICED
from sddp.shortterm.solving import Optimisation
from solvers.jit import Floats


@dataclass(frozen=True)
class Needs:
    """By group or tie, and by step of the day. The look-ahead has no imbalance."""

    imbalance: Floats
    direction: Floats
    """1 for up, -1 for down, and 0 where no imbalance is within reach."""
    kept: Floats
    """By direction too: how much more a tie may carry, forward and backward."""


def _incidence(s: CommitmentSettings) -> Floats:
    """By group and tie: 1 at its `to` end, and -1 at its `from` end."""
    ends = [[(to == g) - (source == g) for source, to in s.ties.values()] for g in s.reserve_groups]
    return np.array(ends, float)


def _within_reach(incidence: Floats, kept: Floats) -> np.ndarray:
    """By step, group and group: whether a chain of open ties joins them."""
    ends, groups = np.abs(incidence), len(incidence)
    reach = (np.einsum("gt,tk,ht->kgh", ends, kept, ends) + np.eye(groups)) > 0
    return np.linalg.matrix_power(reach, groups)


def find_needs(s: CommitmentSettings, day: Day, value: Value) -> Needs:
    line, incidence, (up, down) = day.line, _incidence(s), day.reserves.values()
    imbalance = np.array([line.mean(g.imbalance_mw or 0.0) for g in s.reserve_groups.values()])
    imbalance[:, day.keep :] = 0.0
    if not s.ties:
        return Needs(imbalance, -np.sign(imbalance), np.zeros((2, 0, len(line))))
    upward, downward = (value(stack([way.lines[name] for name in s.ties])) for way in (up, down))
    kept = np.maximum([upward, -upward], [-downward, downward])
    kept[kept < NOTICED] = 0.0

    stage = Stage(1, 1)
    held = np.array([value(stack(list(way.held.values()))) for way in (up, down)]).clip(0)
    active, flows = stage.control("active", upper=held), stage.control("flows", upper=kept)
    missing = stage.control("missing", held.shape)
    moved = (active + missing)[0] - (active + missing)[1]
    stage.add(moved + incidence @ (flows[0] - flows[1]) == -imbalance)
    stage.objective(active.sum() + 3 * missing.sum() + flows.sum() / (10 * len(s.ties)))
    netted = Optimisation(stage, "min", f"the netting of day {day.number}").solve()

    reach, own = _within_reach(incidence, kept.max(axis=0)), netted.value(moved)
    together, stirred = (np.einsum("kgh,hk->gk", reach, each) for each in (own, abs(imbalance)))
    helping = np.where(together < -NOTICED, -1.0, 1.0) * (stirred > 0)
    direction = np.where(np.abs(own) > NOTICED, np.sign(own), helping)
    towards_up = incidence.T @ direction
    allowed = np.array([towards_up >= 0, towards_up <= 0]) | (netted.value(flows) > NOTICED)
    allowed &= np.abs(incidence.T) @ np.abs(direction) > 0
    return Needs(imbalance, direction, kept * allowed)
