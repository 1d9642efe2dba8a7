"""The built-in cut families, and the choice among them."""

from collections.abc import Callable, Sequence

import numpy as np

from sddp.engine.extension import CutFamily
from sddp.engine.families.benders import Benders, Strengthened
from sddp.engine.families.integer import IntegerOptimality
from sddp.engine.families.lagrangian import Lagrangian
from sddp.errors import InputError, suggest
from sddp.model.problem import Problem

Cuts = str | Sequence[str | CutFamily] | None
# From the cheapest to the dearest, which is the order that they are tried in.
BUILT_IN: dict[str, Callable[[], CutFamily]] = {
    kind.name: kind for kind in (Benders, Strengthened, Lagrangian, IntegerOptimality)
}


def first_nonbinary_state(problem: Problem) -> str | None:
    for edge in problem.edges[1:]:
        number, stage = edge.parent + 1, problem.stages[edge.parent]
        family, child = stage.family, problem.stages[edge.child].family
        lower, upper = child.program.lower[child.inputs], child.program.upper[child.inputs]
        whole = family.program.integer[family.outputs] | ((lower == upper) & np.isin(lower, (0, 1)))
        for k in np.flatnonzero(~whole | (lower < 0) | (upper > 1)):
            return f"'{stage.column_names()[family.outputs[k]]}' in stage {number}"
    return None


def choose(cuts: Cuts, problem: Problem) -> list[CutFamily]:
    """The families asked for, or those that suit the problem. One that is not valid is refused."""
    nonbinary = first_nonbinary_state(problem) if problem.integer or cuts is not None else None
    if cuts is None:
        cuts = ["benders"]
        if any(problem.stages[edge.child].integer for edge in problem.edges[1:]):
            cuts += ["strengthened"] if nonbinary else ["strengthened", "lagrangian"]
    if isinstance(cuts, str):
        cuts = [name.strip() for name in cuts.split(",") if name.strip()]
    families = []
    for each in cuts if isinstance(cuts, Sequence) else [cuts]:
        if isinstance(each, str) and each.lower() not in BUILT_IN:
            raise InputError(f"there is no cut family '{each}'. {suggest(each, BUILT_IN)}")
        family = BUILT_IN[each.lower()]() if isinstance(each, str) else each
        if not all(hasattr(family, part) for part in ("name", "needs_binary_states", "planes")):
            raise InputError(f"{family!r} lacks name, needs_binary_states or planes")
        if family.needs_binary_states and nonbinary:
            raise InputError(
                f"'{family.name}' cuts are valid only where every state is binary, and {nonbinary} "
                "is not. Give the states a precision, which expands them into binary digits."
            )
        families.append(family)
    if not families:
        raise InputError(f"no cut family is chosen. {suggest('', BUILT_IN)}")
    order = {name: k for k, name in enumerate(BUILT_IN)}
    unique = {family.name: family for family in families}.values()
    return sorted(unique, key=lambda family: order.get(family.name, len(order)))
