"""The memory that training needs, from the sizes of the stages, and refusing what cannot fit.

The estimate is meant to be low: it covers the first iteration, and the cuts of later ones come on
top. So what is refused could not have run. benchmarks/memory.py holds it against measured peaks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sddp.engine.parallel.memory import GB, OVERRIDE, allowance, ranks_on_host
from sddp.engine.settings import Settings
from sddp.errors import InputError
from sddp.model.problem import Problem
from solvers import limits
from solvers.sharing import random_slope_inputs

KEPT_BYTES = 16e6
"""The most that all stages' batches may take between passes. Larger ones are made anew."""
_PROCESS, _LIBRARIES = 0.25 * GB, 0.1 * GB
"""A process before it has a problem, and the part of that which processes share."""
_STAGE = 30e3
_VARIABLE = 300
"""Bytes for each row and column: the matrix as given, scaled, and as the kernel has it."""
_SOLVE = 90
"""Bytes for each solve of a backward step, beside those for its states and shared duals."""
_RECYCLED_CUTS = 16
"""For each trial state. Up to four times as many are tried, and the useful ones kept."""
_WORTH_NAMING = 0.1
PLAIN_NAMES = {
    "stages": "the stages ({})",
    "nodes": "the nodes of a stage ({})",
    "outcomes": "the outcomes of a stage ({})",
    "variables": "the variables and constraints of a stage ({})",
    "trials": "forward_paths ({})",
}


@dataclass(frozen=True)
class Size:
    """Of `stages` equal stages."""

    stages: float
    nodes: float
    outcomes: float
    variables: float
    """Rows and columns."""
    states: int
    trials: float
    """The states at which a backward step solves all nodes and outcomes."""
    parents_per_node: float = 1.0
    """The nodes of the stage before, for each of this one's."""
    shared_duals: int = 0
    """Numbers that a solve keeps for each outcome, to recycle its duals."""
    patches: float = 0.0
    """Numbers that differ by node or outcome, for each node."""

    @property
    def batch_bytes(self) -> float:
        """Of one stage's backward step."""
        solve = _SOLVE + 8 * (3 * self.states + self.shared_duals * self.outcomes)
        return self.trials * self.nodes * self.outcomes * solve

    @property
    def own_bytes(self) -> float:
        """What every rank holds of these stages, apart from batches."""
        weights = 8 * self.nodes * self.parents_per_node * self.nodes * self.outcomes
        return self.stages * (_STAGE + self.variables * (_VARIABLE / 2 + 8 * self.nodes) + weights)

    @property
    def shared_bytes(self) -> float:
        """What the ranks of a host have one copy of: the stages' data and the cuts."""
        cuts = self.trials * (_RECYCLED_CUTS if self.shared_duals else 1)
        pools = self.nodes * self.parents_per_node * cuts * 8 * (2 * self.states + 4)
        return self.stages * (
            self.variables * _VARIABLE / 2 + 16 * self.nodes * self.patches + pools
        )

    @property
    def bytes(self) -> float:
        return sum(held_bytes([self]))


def held_bytes(sizes: Sequence[Size]) -> tuple[float, float]:
    """What each rank holds beside the process itself, and what each host does."""
    batches = sum(size.stages * size.batch_bytes for size in sizes)
    kept = batches if batches <= KEPT_BYTES else max(size.batch_bytes for size in sizes)
    return kept + sum(size.own_bytes for size in sizes), sum(size.shared_bytes for size in sizes)


def sizes_of(problem: Problem, settings: Settings) -> list[Size]:
    sampled = problem.trial_paths > settings.forward_paths
    reached, sizes = [1.0, *problem.tree_sizes], []
    for t, stage in enumerate(problem.stages):
        family, leads_to = stage.family, stage.transition > 0
        trials = min(settings.forward_paths, reached[t])
        if not sampled and leads_to.sum(axis=0).max() == 1:
            trials /= len(leads_to)  # in a tree, a state's own children alone are solved
        shares = settings.recycle and sampled and not stage.integer
        slopes = random_slope_inputs(family) if shares else None
        size = Size(
            stages=1,
            nodes=stage.nodes,
            outcomes=np.count_nonzero(stage.probability) / stage.nodes,
            variables=sum(family.program.matrix.shape),
            states=len(family.inputs),
            trials=trials,
            parents_per_node=len(leads_to) / stage.nodes,
            shared_duals=0 if slopes is None else 1 + len(slopes),
            patches=(family.variant_values.size + family.outcome_values.size) / stage.nodes,
        )
        sizes.append(size)
    return sizes


def shared_duals(outcomes: int, random_slopes: int) -> int:
    """What `Size.shared_duals` will be in a linear stage that is not yet built."""
    return 1 + random_slopes if 1 < outcomes <= limits.SHARED_OUTCOMES else 0


def needed_bytes(sizes: Sequence[Size], ranks: int = 1) -> float:
    """For each of so many ranks on a host."""
    own, shared = held_bytes(sizes)
    return _PROCESS - _LIBRARIES + own + (_LIBRARIES + shared) / ranks


def _levers(sizes: Sequence[Size], names: Mapping[str, str]) -> str:
    """The dimensions that it would help to halve, the best first."""
    whole, found = sum(held_bytes(sizes)), []
    for field, name in names.items():
        values = [getattr(size, field) for size in sizes]
        halved = [replace(size, **{field: getattr(size, field) / 2}) for size in sizes]
        saved = 1 - sum(held_bytes(halved)) / whole
        count = round(sum(values) if field == "stages" else max(values))
        if count >= 2 and saved >= _WORTH_NAMING:
            found.append((-saved, name.format(count)))
    named = ", ".join(text for _, text in sorted(found))
    return f" What makes it large: {named}." if found else ""


def check_memory(sizes: Sequence[Size], names: Mapping[str, str] = PLAIN_NAMES) -> None:
    """`names` are what the user calls each dimension of a `Size`."""
    needed, allowed = needed_bytes(sizes, ranks_on_host()), allowance()
    if needed > allowed.size:
        shown = f"{needed / GB:,.0f}" if needed >= 100 * GB else f"{needed / GB:.3g}"
        raise InputError(
            f"the problem is too large for the memory: each rank needs at least {shown} GB, and "
            f"{allowed.source} allows {allowed.size / GB:.3g} GB.{_levers(sizes, names)} "
            f"To try all the same, set {OVERRIDE} to what a rank may use."
        )
