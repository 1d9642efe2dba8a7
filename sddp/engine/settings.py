"""The settings of training."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from sddp.engine.risk import NEUTRAL, GivenRisk, Risk, check_stages, is_averse, risk_measure
from sddp.errors import InputError, suggest
from sddp.model.expression import numbers
from sddp.model.problem import Problem
from solvers.solver import Options

SCHEDULES = "adaptive", "staged", "all"
SOLVERS = "auto", "highs"
MOST_WAVES = 32
_OPTIONAL_COUNTS = "iterations", "mip_nodes", "width", "first_paths"
_WIDENING = 6


@dataclass(frozen=True, kw_only=True)
class Settings:
    iterations: int | None = None
    time_limit: float | None = None
    """In seconds. No iteration starts that would pass it if it took as long as the last, and one
    that does pass it is broken off. Training always gets 2 seconds."""
    gap: float = 0.0
    """Stop when the gap's upper confidence limit is within this many percent. 0 is never."""
    stall: int = 100
    """Stop when the bound has not moved for this many forward paths. 0 is never."""
    forward_paths: int = 2
    recycle: bool = True
    """Also make cuts near the trial states from the duals at hand. False is textbook SDDP."""
    seed: int = 0
    cuts: str | Sequence[Any] | None = None
    """Names or instances of cut families. The default suits the model."""
    cut_schedule: str = "adaptive"
    """When the cut families after the first are used: "adaptive", "staged" or "all"."""
    solver: str = "auto"
    """With "highs", the kernel only corrects an answer of HiGHS that fails its certificate."""
    mip_gap: float = 0.0
    """In percent of a stage's objective, its future included."""
    mip_nodes: int | None = None
    risk: GivenRisk = NEUTRAL
    """A measure, or a text such as "0.5*expectation + 0.5*cvar(0.1)", or one for each stage."""
    multi_cuts: bool = False
    """Keep each outcome's planes apart, and not only their average."""
    along: Any = None
    """Paths for the forward passes to take in turn, in place of sampled ones."""
    width: int | None = None
    """Divide the work into enough units for so many ranks, whatever number runs it."""
    waves: int = 1
    """The trial states go through the backward pass in so many groups, one behind the other."""
    first_paths: int | None = None
    """The first iteration has so many paths, and later ones widen up to `forward_paths`."""
    relax: bool = False
    """Begin on a cheap relaxation of the stages, if the job is a case that has one."""

    def __post_init__(self) -> None:
        for name, least in (
            ("iterations", 1),
            ("stall", 0),
            ("forward_paths", 1),
            ("seed", 0),
            ("mip_nodes", 1),
            ("width", 1),
            ("waves", 1),
            ("first_paths", 1),
        ):
            if getattr(self, name) is not None or name not in _OPTIONAL_COUNTS:
                check_count(name, getattr(self, name), least)
        for name in ("time_limit", "gap", "mip_gap"):
            value = getattr(self, name)
            valid = isinstance(value, Real) and 0 <= float(value) < math.inf
            if not valid and (value is not None or name != "time_limit"):
                raise InputError(f"{name} must be a number, 0 or more, not {value!r}")
        for name, known in (("cut_schedule", SCHEDULES), ("solver", SOLVERS)):
            if (value := getattr(self, name)) not in known:
                raise InputError(f"there is no {name} '{value}'. {suggest(str(value), known)}")
        if self.waves > min(self.forward_paths, MOST_WAVES):
            raise InputError(
                f"waves must be at most forward_paths ({self.forward_paths}) and at most "
                f"{MOST_WAVES}, not {self.waves}"
            )
        risk_measure(self.risk)

    @property
    def aversion(self) -> Risk:
        """The risk measure, unless it is the expectation."""
        risk = risk_measure(self.risk)
        return risk if is_averse(risk) else None

    @property
    def risk_name(self) -> str:
        return aversion.name if (aversion := self.aversion) else NEUTRAL

    @property
    def options(self) -> Options:
        return Options(self.solver == "auto", self.mip_gap / 100, self.mip_nodes)

    def paths_at(self, iteration: int) -> int:
        """The paths of an iteration, from 0: a share of all before it, within their limits."""
        paths, walked = max(self.first_paths or self.forward_paths, self.waves), 0
        for _ in range(iteration):
            if paths >= self.forward_paths:
                break
            walked += paths
            paths = max(paths, walked // _WIDENING)
        return min(paths, self.forward_paths)

    def window(self, paths: int, least: int = 3) -> int:
        """The iterations that take so many forward paths."""
        return max(-(-paths // self.forward_paths), least)

    def record(self, families: Sequence[str]) -> dict[str, Any]:
        """As a policy and a summary keep them."""
        record = vars(self) | {"cuts": list(families), "risk": self.risk_name}
        if (along := record.pop("along")) is not None:
            record["along"] = numbers(along).tolist()
        return record

    def check_suits(self, problem: Problem) -> None:
        check_stages(risk_measure(self.risk), len(problem.stages))
        if self.waves > 1 and problem.cyclic:
            raise InputError(
                "waves must be 1 in a cycle, as a later wave would meet an earlier one"
            )
        if self.aversion and problem.hidden and problem.hidden.rounded:
            raise InputError("with a risk measure no belief may be rounded, so allow more beliefs")
        if self.multi_cuts and problem.average:
            raise InputError("a cycle without discount takes no multi-cuts")
        if self.aversion and problem.cyclic and problem.lap_discount > 1 - 1e-9:
            raise InputError("with a risk measure, every way round the cycle needs a discount")
        if (self.aversion or self.multi_cuts) and not problem.plain:
            raise InputError("objective-state cuts take neither a risk measure nor multi-cuts")

    def check_ends(self) -> None:
        if not (self.iterations or self.gap or self.stall) and self.time_limit is None:
            raise InputError("training would never end: set iterations, time_limit, gap or stall")


def make_settings(options: dict[str, Any]) -> Settings:
    known = [field.name for field in fields(Settings)]
    for name in sorted(options.keys() - set(known)):
        raise InputError(f"there is no setting '{name}'. {suggest(name, known)}")
    return Settings(**options)


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
