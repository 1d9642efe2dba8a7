"""The built-in cut families, and the choice among them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sddp.engine.checked_risk import check_extension
from sddp.engine.extension import CutFamily
from sddp.engine.families.benders import Benders, Strengthened
from sddp.engine.families.cells import Cells
from sddp.engine.families.checked import Checked
from sddp.engine.families.deep import Deep
from sddp.engine.families.digits import Digits, most_digits
from sddp.engine.families.integer import IntegerOptimality
from sddp.engine.families.lagrangian import Inexact, Lagrangian, Restricted
from sddp.errors import InputError, suggest
from sddp.model.problem import Problem

Family = CutFamily | Checked
Cuts = str | CutFamily | Sequence[str | Family] | None
# From the cheapest to the most expensive, which is the order that they are tried in.
_KINDS: list[type[CutFamily]] = [
    Benders,
    Strengthened,
    Digits,
    Restricted,
    Inexact,
    Deep,
    Lagrangian,
    IntegerOptimality,
    Cells,
]
BUILT_IN: dict[str, type[CutFamily]] = {kind().name: kind for kind in _KINDS}


def first_nonbinary_state(problem: Problem) -> str | None:
    for edge in problem.edges[1:]:
        number, stage = edge.parent + 1, problem.stages[edge.parent]
        family, child = stage.family, problem.stages[edge.child].family
        lower, upper = child.program.lower[child.inputs], child.program.upper[child.inputs]
        whole = family.program.integer[family.outputs] | ((lower == upper) & np.isin(lower, (0, 1)))
        for k in np.flatnonzero(~whole | (lower < 0) | (upper > 1)):
            return f"'{stage.column_names()[family.outputs[k]]}' in stage {number}"
    return None


def is_users(family: Family) -> bool:
    return type(family) not in _KINDS


def _family(given: Any) -> Family:
    if isinstance(given, str):
        if given.lower() not in BUILT_IN:
            raise InputError(f"there is no cut family '{given}'. {suggest(given, BUILT_IN)}")
        return BUILT_IN[given.lower()]()
    if not is_users(given):
        return given
    own = given.family if isinstance(given, Checked) else given
    check_extension(own, "cut family", "planes", BUILT_IN)
    return Checked(own)


def _for_integers(problem: Problem) -> list[str]:
    if not problem.plain:  # objective states cannot be priced
        return ["strengthened"]
    linear = ["digits" if most_digits(problem) else "inexact"]
    # Linear cuts are exact at binary states.
    return [*linear, "cells"] if first_nonbinary_state(problem) and Cells.suits(problem) else linear


def choose(cuts: Cuts, problem: Problem) -> list[Family]:
    """The families asked for, or those that suit the problem. One that is not valid is refused."""
    nonbinary = first_nonbinary_state(problem) if problem.integer or cuts is not None else None
    if cuts is None:
        cuts = ["benders"]
        if any(problem.stages[edge.child].integer for edge in problem.edges[1:]):
            cuts += _for_integers(problem)
    listed: list[Any] = []
    for each in cuts if isinstance(cuts, Sequence) and not isinstance(cuts, str) else [cuts]:
        listed += each.replace(",", " ").split() if isinstance(each, str) else [each]
    families: dict[str, Family] = {}
    for family in map(_family, listed):
        if getattr(family, "needs_binary_states", False) and nonbinary:
            raise InputError(
                f"'{family.name}' cuts are valid only where every state is binary, and {nonbinary} "
                "is not. Give the states a precision, which expands them into binary digits."
            )
        if isinstance(family, Cells) and not family.suits(problem):
            raise InputError("'cells' cuts take neither a cycle nor objective states")
        if family.name in families and is_users(family):
            raise InputError(f"two cut families have the name '{family.name}'")
        families[family.name] = family
    if not families:
        raise InputError(f"no cut family is chosen. {suggest('', BUILT_IN)}")
    return sorted(families.values(), key=lambda family: [*_KINDS, Checked].index(type(family)))
