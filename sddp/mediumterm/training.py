"""The table of a medium-term case that steers its training."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sddp.engine.defaults import SIMULATIONS, WEEKLY_CASE
from sddp.engine.risk import NEUTRAL, risk_measure
from sddp.engine.settings import Settings
from sddp.system.schema import Amount, Table, one_or_more


def _check_risk(text: str) -> str:
    risk_measure(text)
    return text


class Training(Table):
    """The flags of `sddp run` override these."""

    gap: Amount = WEEKLY_CASE["gap"]
    """Stop when the upper confidence limit of the gap is at most this many percent. 0 turns this
    rule off."""
    water_value_error: Amount | None = None
    """After the gap, train until the [estimated error](accuracy.md) of today's water values, and of
    95 % of the first year's, is at most this many percent. 0 turns this rule off. Unless given it
    is 2, with a limit on the work, and it is off with `--gap` or with `gap = 0`."""
    iterations: Annotated[int, Field(ge=1)] | None = None
    """Stop after this many iterations."""
    time_limit: Amount | None = None
    """Stop training after this many seconds, or sooner if another iteration as long as the last
    would pass the limit. Training always gets at least 2 seconds."""
    stall: int = Field(Settings.stall, ge=0)
    """Stop when the bound has not moved for this many forward paths. 0 turns this rule off."""
    forward_paths: int = Field(WEEKLY_CASE["forward_paths"], ge=1)
    """The paths of each forward pass, and so the trial states of each stage in an iteration. Unless
    given, they [may start fewer](mathematics.md#paths-that-widen), and a large case begins on
    [pooled blocks](mathematics.md#cuts-from-pooled-blocks)."""
    recycle: bool = True
    """Make [extra cuts near the trial states](mathematics.md#exploration-and-recycled-cuts) from
    dual solutions that are already known. False is textbook SDDP."""
    simulations: int = Field(SIMULATIONS, ge=0)
    """How many paths the final simulation has."""
    seed: int = Field(0, ge=0)
    """The seed of all sampled paths."""
    cuts: Annotated[list[str], BeforeValidator(one_or_more)] | None = None
    """The cut families, from "benders", "strengthened", "digits", "restricted", "inexact", "deep",
    "lagrangian", "integer" and "cells". Unless given,
    [those that suit the model](modelling.md#integer-stages-and-cut-families)."""
    cut_schedule: Literal["adaptive", "staged", "all"] = "adaptive"
    """When the families after the first are used: "all" is always, "staged" is once the bound has
    settled, and "adaptive" is from then on in proportion to each one's gain for its work."""
    solver: Literal["auto", "highs"] = "auto"
    """With "auto", the built-in simplex solves what it can, and HiGHS the rest. With "highs", HiGHS
    is given every problem."""
    mip_gap: Amount = WEEKLY_CASE["mip_gap"]
    """A stage's MIP stops at this gap, in percent of its objective with the future value
    included."""
    mip_nodes: Annotated[int, Field(ge=1)] | None = WEEKLY_CASE["mip_nodes"]
    """A stage's MIP stops after this many branch-and-bound nodes, once it has a solution. Cuts and
    bounds stay valid."""
    risk: Annotated[str, AfterValidator(_check_risk)] = NEUTRAL
    """The [risk measure](modelling.md#risk) that each week applies, such as "cvar(0.25)" or a
    mixture like "0.9*expectation + 0.1*worst-case". Semicolons separate one measure for each
    stage."""
    multi_cuts: bool = False
    """Keep a cut for each outcome, and not only their average. That takes fewer iterations, but
    each is far slower."""
    width: Annotated[int, Field(ge=1)] | None = None
    """Divide the work into enough [units](cluster.md#many-ranks) for so many ranks. It changes the
    cuts a little, and the number of ranks that run it does not. Unless given, about 16 ranks can
    be kept busy."""
    waves: int = Field(1, ge=1)
    """The trial states go through the backward pass in so many groups, each a stage and a half
    behind the one before. On [many ranks](cluster.md#many-ranks) one group's cuts are then
    selected while another's problems are solved."""
