"""The settings of training."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from sddp.engine.families import Cuts
from sddp.errors import InputError, suggest
from solvers.solver import Options

SCHEDULES = "adaptive", "staged", "all"
SOLVERS = "auto", "highs"


@dataclass(frozen=True, kw_only=True)
class Settings:
    iterations: int | None = None
    time_limit: float | None = None
    """In seconds. The iteration in which it passes is finished."""
    gap: float = 0.0
    """Stop when the gap's upper confidence limit is within this many percent. 0 is never."""
    stall: int = 100
    """Stop when the bound has not moved for this many forward paths. 0 is never."""
    forward_paths: int = 1
    seed: int = 0
    cuts: Cuts = None
    """Names or instances of cut families. The default suits the model."""
    schedule: str = "adaptive"
    """When the dearer families are used: "adaptive", "staged" or "all"."""
    solver: str = "auto"
    """With "highs", nothing runs on the kernel."""
    mip_gap: float = 0.0
    """In percent of a stage's objective, its future included."""
    mip_nodes: int | None = None

    def __post_init__(self) -> None:
        for name, least in (
            ("iterations", 1),
            ("stall", 0),
            ("forward_paths", 1),
            ("seed", 0),
            ("mip_nodes", 1),
        ):
            if getattr(self, name) is not None or name not in ("iterations", "mip_nodes"):
                check_count(name, getattr(self, name), least)
        for name in ("time_limit", "gap", "mip_gap"):
            value = getattr(self, name)
            valid = isinstance(value, Real) and 0 <= float(value) < math.inf
            if not valid and (value is not None or name != "time_limit"):
                raise InputError(f"{name} must be a number, 0 or more, not {value!r}")
        for name, known in (("schedule", SCHEDULES), ("solver", SOLVERS)):
            if (value := getattr(self, name)) not in known:
                raise InputError(f"there is no {name} '{value}'. {suggest(str(value), known)}")

    @property
    def options(self) -> Options:
        return Options(self.solver == "auto", self.mip_gap / 100, self.mip_nodes)


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
