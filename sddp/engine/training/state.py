"""What training must remember between its steps. A checkpoint is this and the policy's cuts."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sddp.engine.cuts.pool import CutPool
from sddp.engine.cuts.solutions import Solutions
from sddp.engine.evaluation.estimate import Gap
from sddp.engine.training.refinement import Refinement
from sddp.engine.training.trials import Trials
from solvers.jit import Ints, Singles


class Account(NamedTuple):
    """A cut family's recent gain and work, and the work that must pass before it is used again."""

    gain: float
    work: float
    wait: float
    lift: float = 0.0
    """The gain at a trial state, on average over its last few uses, however long ago."""

    @property
    def rate(self) -> float:
        return self.gain / self.work


@dataclass(eq=False)
class TrainingState:
    trials: Trials | None = None
    """Of a backward pass that is not finished."""
    multi_cuts: dict[int, CutPool] = field(default_factory=dict)
    """By stage: the planes of each node and outcome that follows it."""
    gap_checks: list[Gap] = field(default_factory=list)
    """The estimates that the stopping rule has made."""
    cuts_before: int = -1
    """How many cuts there were when the present iteration began."""
    all_families: bool = False
    """The present iteration's backward pass had every cut family at hand."""
    idle: bool = False
    """The last iteration used every cut family, and found no new cut."""
    last_feasibility_cut: int = 0
    """The last iteration that made one."""
    unbounded: bool = False
    """A stage of the present iteration was unbounded for lack of cuts, and was solved in a box."""
    was_unbounded: bool = False
    """The same of the last iteration."""
    widenings: int = 0
    """How often that box has been widened."""
    doublings: int = 0
    """In a cycle: how often the long forward passes have been doubled in length."""
    laps: list[Ints] = field(default_factory=list)
    """In a cycle: the sizes of all pools after each lap since the reference of `cuts.level`."""
    warm: bool = False
    """The first pass was at the states of an earlier policy, so it may be enough."""
    solutions: dict[int, Solutions] = field(default_factory=dict)
    """By stage: what its MIPs have shown. A step replaces this table, so that it can be undone."""
    accounts: dict[str, Account] = field(default_factory=dict)
    """By cut family. It is replaced in the same way."""
    whole_digits: int = 0
    """How many of each number's highest digits the family "digits" keeps whole."""
    nonconvex: bool = False
    """The linear cuts have stalled, and the nonconvex families have joined them."""
    last_refinement: int = 0
    """How many iterations were done when one of those two last changed."""
    refinement: Refinement = field(default_factory=Refinement)
    last_relaxed: int | None = 0
    """The last iteration on a relaxation of the stages, or None while that is still open."""
    last_look: int = 0
    """The last iteration that asked whether the relaxation still pays."""
    relaxed_bases: list[Singles] = field(default_factory=list)
    """By stage, until then."""

    def begin_iteration(self, cuts: int) -> None:
        self.cuts_before, self.unbounded = cuts, False

    def end_iteration(self, cuts: int) -> None:
        """A box in which nothing more is learnt is widened."""
        nothing_new = cuts == self.cuts_before
        self.idle = nothing_new and self.all_families and not self.unbounded
        self.widenings += nothing_new and self.unbounded
        self.trials, self.was_unbounded = None, self.unbounded
