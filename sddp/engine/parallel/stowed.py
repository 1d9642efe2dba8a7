"""One copy of a problem's stages for all the ranks of a host."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from sddp.engine.parallel.ranks import Ranks
from sddp.model.problem import Problem, StageArrays
from solvers.scaling import keep_scaled


class _Stowed(Mapping[str, Any]):
    """A table that training does not read, as one array of bytes. Ranks can share an array, but
    not Python's small objects."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.packed = np.frombuffer(pickle.dumps(dict(table), pickle.HIGHEST_PROTOCOL), np.uint8)

    def __getitem__(self, name: str) -> Any:
        return _unpacked(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(_unpacked(self))

    def __len__(self) -> int:
        return len(_unpacked(self))

    __eq__, __hash__ = object.__eq__, object.__hash__


@lru_cache(maxsize=4)
def _unpacked(table: _Stowed) -> dict[str, Any]:
    return pickle.loads(table.packed.data)


def _stowed(stage: StageArrays) -> StageArrays:
    tables: Any = {name: _Stowed(getattr(stage, name)) for name in ("columns", "rows", "records")}
    stage = replace(stage, **tables)
    keep_scaled(stage.family)
    _ = stage.digest
    return stage


def is_stowed(problem: Problem) -> bool:
    """Whether ranks share its stages, and those are scaled already."""
    return isinstance(problem.stages[0].records, _Stowed)


def one_for_each_host(make: Callable[[], Problem], ranks: Ranks) -> Problem:
    """Each host's first rank makes and scales the stages, and its other ranks read that copy."""

    def ready() -> Problem:
        problem = make()
        # A solver of its own may change a stage's numbers, and a sample is made from its records.
        if ranks.host.size == 1 or not problem.plain or problem.sampling:
            return problem
        return replace(problem, stages=tuple(map(_stowed, problem.stages)))

    return ranks.once_a_host(ready)
