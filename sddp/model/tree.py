"""The whole scenario tree as one program: the exact optimum of a small model."""

import numpy as np
import scipy.sparse as sp

from sddp.errors import InputError, SolveError
from sddp.model.graph import Model, compiled
from sddp.model.problem import Problem
from solvers.branching.rounding import is_wide
from solvers.highs import Stoppable
from solvers.program import Family, Program
from solvers.scaling import for_branching, scale
from solvers.simplex import INFEASIBLE, OPTIMAL, UNBOUNDED
from solvers.solver import solve_program
from solvers.stop import Flag

MAX_COLUMNS = 3_000_000


def tree_columns(problem: Problem) -> float:
    widths = [len(stage.family.program.cost) for stage in problem.stages]
    return np.inf if problem.cyclic else float(np.dot(problem.tree_sizes, widths))


def _check_size(problem: Problem) -> None:
    if problem.cyclic:
        raise InputError("a cycle has no finite tree; train instead")
    if tree_columns(problem) > MAX_COLUMNS:
        raise InputError(f"the whole tree has over {MAX_COLUMNS:,} variables; train instead")


def whole_tree(problem: Problem) -> tuple[Program, float]:
    """The program, and the factor that its objective has been multiplied by."""
    _check_size(problem)
    members, weights, links, width = [], [], list[tuple[int, int]](), 0
    # Each vertex of a level is (node, weight in the objective, columns of its outgoing state).
    level = [(0, 1.0, np.zeros(0, np.int32))]
    for t, stage in enumerate(problem.stages):
        family, parents, level = stage.family, level, []
        for node, outcome in zip(*stage.probability.nonzero(), strict=True):
            member = family.member(node, outcome, None if t else problem.initial)
            member.lower[-1] = member.upper[-1] = 0.0
            for parent, weight, state in parents:
                if chance := stage.transition[parent, node] * stage.chances[parent, node, outcome]:
                    members.append(member)
                    weights.append(weight * chance)
                    links += zip(state, width + family.inputs, strict=True) if t else []
                    level.append((node, weights[-1] * stage.discount, width + family.outputs))
                    width += len(member.cost)
    # The costs of rare leaves must stay above the solver's dual tolerance.
    lift = min(1 / min(weights), 1e6)
    pairs = np.array(links, np.int64).reshape(-1, 2)
    signs, starts = np.tile([1.0, -1.0], len(pairs)), np.arange(len(pairs) + 1) * 2
    copies = sp.csr_array((signs, pairs.ravel(), starts), shape=(len(pairs), width))
    matrix = sp.vstack([sp.block_diag([member.matrix for member in members]), copies])

    def joined(part: str, *more: np.ndarray) -> np.ndarray:
        return np.concatenate([*(getattr(member, part) for member in members), *more])

    program = Program(
        lift * joined("cost") * np.repeat(weights, [len(member.cost) for member in members]),
        joined("lower"),
        joined("upper"),
        joined("row_lower", np.zeros(len(pairs))),
        joined("row_upper", np.zeros(len(pairs))),
        sp.csc_array(matrix),
        joined("integer"),
        lift * float(np.dot(weights, [member.constant for member in members])),
    )
    return program, lift


def solve_tree(model: Model | Problem) -> float:
    """The optimal expected objective, from the whole scenario tree as one program in HiGHS.

    It uses no cuts, so it is an independent check of them. It takes no risk measure and no cycle,
    and a tree of up to 3 million variables. With integers, a far smaller one can take long.
    """
    problem = compiled(model)
    program, lift = whole_tree(problem)
    status, _, value = solve_program(program)
    if status != OPTIMAL:
        verdicts = {INFEASIBLE: "is infeasible", UNBOUNDED: "is unbounded"}
        raise SolveError(f"the whole tree {verdicts.get(status, 'could not be solved')}")
    return problem.sign * value / lift


def tree_bound(problem: Problem, gap: float, seconds: float, stop: Flag | None = None) -> float:
    """What branching on a whole integer tree proves in so many seconds, in the model's sign.

    It is infinite if nothing is proven, as when `stop` is set. With a big M HiGHS is not trusted.
    """
    program, lift = whole_tree(problem)
    if is_wide(program.matrix.data):
        return -problem.sign * np.inf
    scaled = scale(Family.of(program))
    program, _, unit = for_branching(scaled.family.program, scaled)
    return problem.sign * Stoppable(program, stop or Flag(), gap=gap).prove(seconds) * unit / lift
