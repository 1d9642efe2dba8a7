"""Simulation of a policy, a few paths at a time so that the results can go straight to a file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sddp.engine.evaluation.estimate import Gap
from sddp.engine.evaluation.gap import GAP_PATHS, estimate_gap, half_width
from sddp.engine.given_paths import read_paths
from sddp.engine.parallel.ranks import world
from sddp.engine.policy import Policy, PolicyCore
from sddp.engine.settings import check_count, make_settings
from sddp.engine.stages import Stages
from sddp.engine.training.forward import SIMULATION, Paths, PathStream, Walker
from sddp.engine.training.loop import warm_up
from sddp.errors import InputError, suggest
from sddp.front import core
from sddp.model.expression import evaluate
from sddp.model.graph import Model, compiled
from sddp.model.problem import Problem
from solvers.jit import Floats

if TYPE_CHECKING:
    import pandas as pd

CHUNK = 16
Records = dict[str, Floats]
_OWN = "objective", "future_value", "node", "outcome"


class PathSource(Protocol):
    def __getitem__(self, paths: slice) -> Paths: ...


def record_shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    """The shape of each record at one stage. Where stages differ, it is the largest."""
    shapes: dict[str, tuple[int, ...]] = {}
    for number, stage in enumerate(problem.stages, 1):
        recorded: dict[str, Any] = {**stage.records, **stage.shadow_prices}
        for name, array in recorded.items():
            if name in _OWN:
                raise InputError(f"stage {number}, '{name}': a simulation needs this name itself")
            if len(shapes.setdefault(name, array.shape)) != len(array.shape):
                raise InputError(f"stage {number}, '{name}': it has other axes in an earlier stage")
            shapes[name] = tuple(map(max, shapes[name], array.shape))
    return shapes | dict.fromkeys(_OWN, ())


def _simulate_here(
    walker: Walker, problem: Problem, shapes: dict[str, tuple[int, ...]], paths: Paths
) -> tuple[Floats, Records]:
    count, sign = len(paths), problem.sign
    records = {name: np.full((count, len(paths.node), *s), np.nan) for name, s in shapes.items()}
    totals, weight, parent = np.zeros(count), np.ones(count), np.zeros(count, int)
    for t, (edge, batch) in enumerate(walker.walk(paths)):
        arrays, node, outcome = problem.stages[edge.child], paths.node[t], paths.outcome[t]
        found = {
            name: evaluate(e, batch.primal, node, outcome) for name, e in arrays.records.items()
        }
        found |= {name: sign * batch.dual[:, rows] for name, rows in arrays.shadow_prices.items()}
        own = sign * (batch.value - arrays.discount * batch.future)
        future = sign * batch.future
        if arrays.interpolation:
            terms = [
                evaluate(e, batch.primal, node, outcome) for e in arrays.interpolation.transfers
            ]
            paid, earned = (terms[0] * terms[1]).sum(axis=1), (terms[2] * terms[3]).sum(axis=1)
            own, future = own + paid - arrays.discount * earned, future + earned
        found |= dict(zip(_OWN, (own, future, node + 1.0, outcome + 1.0), strict=True))
        for name, values in found.items():
            records[name][:, t][tuple(map(slice, values.shape))] = values + 0.0
        weight *= edge.transition.sum(axis=1)[parent]
        totals += weight * own
        weight, parent = weight * arrays.discount, node
    if problem.cyclic and not problem.average:
        totals += weight * records["future_value"][:, -1]
    return totals, records


def run_paths(
    stages: Stages,
    source: PathSource,
    count: int,
    store: Callable[[int, Any], None],
    pack: Callable[[Records, int], Any] = lambda records, _: records,
) -> Floats:
    """Each path's discounted total. The paths go in parts of equal size, but for the last.

    The rank that simulated a part calls `pack` with its records and that size. On rank 0, `store`
    gets the part's first path and what was packed, from one rank at a time.
    """
    ranks, problem, walker = stages.ranks, stages.problem, Walker(stages)
    shapes, totals = record_shapes(problem), np.zeros(count)
    # Each record is a write of its own, so very many of them want more paths at a time.
    size = max(min(CHUNK * (8 if len(shapes) > 100 else 1), -(-count // ranks.size)), 1)

    def simulate_part(first: int) -> tuple[int, Any]:
        if first >= count:
            return first, None
        paths = source[first : min(first + size, count)]
        totals[first : first + len(paths)], records = _simulate_here(walker, problem, shapes, paths)
        return first, pack(records, size)

    def take(part: tuple[int, Any]) -> None:
        if part[0] < count:
            store(*part)

    for begin in range(0, count, size * ranks.size):
        ranks.check_interrupt()
        ranks.stream(ranks.each(partial(simulate_part, begin + size * ranks.rank)), take)
    ranks.merge(totals)
    return totals


@dataclass(eq=False, repr=False)
class Simulation(Mapping[str, Floats]):
    """What a policy did: an array by path, stage and element for each recorded name.

    A stage without that name has NaN. A named constraint holds its shadow price: the change of the
    objective when its right side rises by one. Every simulation also records the stage's own
    `objective`, the `future_value` of its end state, its `node` and its `outcome`.
    """

    totals: Floats
    """The discounted objective of each path. In a cycle with a discount, the cuts value what
    lies beyond it."""
    _records: Mapping[str, Any]
    _axes: Mapping[str, Mapping[str, Sequence]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Simulation({len(self.totals)} paths, {self.mean:.8g} +- {self.half_width:.3g})"

    @property
    def mean(self) -> float:
        """The mean of `totals`."""
        return float(self.totals.mean())

    @property
    def half_width(self) -> float:
        """Half the width of the mean's 95 % confidence interval."""
        return half_width(self.totals)

    def __getitem__(self, name: str) -> Floats:
        if name not in self._records:
            raise KeyError(f"nothing is recorded as '{name}'. {suggest(name, self._records)}")
        return self._records[name]

    def __contains__(self, name: object) -> bool:
        return name in self._records

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def table(self, name: str) -> "pd.DataFrame":
        """One record in long form: a column for each axis, and one for the values."""
        import pandas as pd

        values = self[name]
        axes: dict[str, Any] = {
            "path": range(1, len(values) + 1),
            "stage": range(1, values.shape[1] + 1),
        }
        axes |= self._axes.get(name) or {
            f"axis_{k}": range(n) for k, n in enumerate(values.shape[2:])
        }
        index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
        column = f"{name}_value" if name in axes else name
        return pd.DataFrame({column: values.ravel()}, index=index).reset_index()


def stages_for(model: Model | Problem, policy: PolicyCore) -> Stages:
    ranks, names = world(), ("solver", "mip_gap", "mip_nodes", "forward_paths")
    settings = make_settings({k: v for k, v in policy.settings.items() if k in names})
    warm_up(ranks)
    return Stages(compiled(model), policy, ranks, settings)


def simulate(
    model: Model | Problem,
    policy: Policy,
    paths: int = 100,
    *,
    seed: int = 0,
    laps: int = 1,
    along: ArrayLike | None = None,
) -> Simulation:
    """Follow a policy along sampled paths. The same seed gives the same paths for any policy.

    The model need not be the one that was trained, if it has the same stages, nodes and states.
    A total counts on the cuts beyond a cycle's last lap, so it needs a policy for that cycle.
    A cycle is gone through `laps` times.

    `along` gives the paths instead, such as the years of a history: for each path and stage an
    outcome, or a pair (node, outcome), counted from 1. An outcome may have the probability 0.
    """
    check_count("paths", paths, 1)
    check_count("laps", laps, 1)
    check_count("seed", seed, 0)
    with world().together():
        stages = stages_for(model, core(policy))
        chunks: list[Records] = []
        source: PathSource = PathStream(stages.problem, seed, SIMULATION, laps=laps)
        if along is not None:
            source = given = Paths(*read_paths(stages.problem, along))
            paths = len(given)
        totals = run_paths(stages, source, paths, lambda _, records: chunks.append(records))
        chunks = stages.ranks.shared(lambda: chunks)
        return Simulation(totals, {n: np.concatenate([c[n] for c in chunks]) for n in chunks[0]})


def gap(model: Model | Problem, policy: Policy, paths: int = GAP_PATHS, *, seed: int = 0) -> Gap:
    """Estimate how far a policy is from its bound, on the model that it was trained on."""
    if core(policy).averse:
        raise InputError("this gap is that of a risk-neutral policy. Use inner_bound instead")
    check_count("paths", paths, 2)
    check_count("seed", seed, 0)
    with world().together():
        stages = stages_for(model, core(policy))
        same = [stage.digest for stage in stages.problem.stages] == stages.policy.digests
        if not (same and stages.policy.starts_as(stages.problem)):
            raise InputError("the policy was trained on another model, so its bound does not apply")
        return estimate_gap(stages, seed, paths)
