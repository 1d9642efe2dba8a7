"""The kernel's entry: it draws units from the queue, loads each, and solves its items."""

from math import inf

from solvers.batch import AT_LOWER, AT_UPPER, STATUS, WORK, Queue, Work, next_unit
from solvers.branching.search import price_incumbent, solve_mip
from solvers.branching.tree import Tree, reset_history
from solvers.certify import state_variant
from solvers.jit import Floats, Singles, Struct, kernel, long_entry
from solvers.planes import FIRST_FEASIBILITY_CUT, Planes
from solvers.program import Part
from solvers.report import report, report_ray, state_item
from solvers.sharing import Sharing
from solvers.simd import poll, tail
from solvers.simplex import FAILED, INFEASIBLE, OPTIMAL, STOPPED
from solvers.simplex.basis import set_bounds, set_cost, set_entry
from solvers.simplex.cuts import write_slot
from solvers.simplex.linear import FIRST_BOX, slack_basis, solve_lp, usual_tolerances
from solvers.simplex.workspace import LOWER, UPPER, Simplex

_COST, _LOWER, _UPPER, _ROW_LOWER, _ROW_UPPER, _ENTRY, _CONSTANT = map(int, Part)


class Context(Struct):
    """What the batches of one family are solved with."""

    simplex: Simplex
    tree: Tree
    planes: Planes
    sharing: Sharing
    bases: Singles


@kernel
def _patch(w: Simplex, first: int, count: int, values: Floats) -> None:
    for k in range(count):
        part, j, value = w.source.part[first + k], w.source.target[first + k], values[k]
        if part == _ENTRY:
            set_entry(w, j, value)
        elif part == _COST:
            set_cost(w, j, value)
        elif part in (_LOWER, _ROW_UPPER):
            set_bounds(w, j, value if part == _LOWER else -value, w.upper[j])
        elif part != _CONSTANT:
            set_bounds(w, j, w.lower[j], value if part == _UPPER else -value)


@kernel
def _load_basis(w: Simplex, planes: Planes, basis: Singles) -> None:
    """Any numbers give a basis. A cut's number that has been rounded only names another cut."""
    lowest = FIRST_FEASIBILITY_CUT - planes.feasibility_count[w.variant]
    for slot in range(w.slots):
        if not slot + 1 < basis[0]:
            break
        cut = basis[1 + slot]
        write_slot(w, planes, slot, int(cut) if lowest + 1 <= cut < planes.count[w.variant] else -1)
    if not basis[0] > 0.0:
        slack_basis(w)
        return
    marks, position, side, count = tail(basis, 1 + w.slots), w.position, w.side, 0
    for j in range(w.n + w.m):
        basic = marks[j] > 0.0
        position[j], w.weight[count] = count if basic else -1, marks[j]
        side[j] = UPPER if marks[j] == AT_UPPER else LOWER
        count += basic & (count < w.m)


@kernel
def _save_basis(w: Simplex, basis: Singles) -> None:
    basis[0] = w.m - w.own_rows + 1
    for slot in range(w.m - w.own_rows):
        basis[1 + slot] = w.slot_cut[slot]
    marks, side = tail(basis, 1 + w.slots), w.side
    for j in range(w.n + w.m):
        marks[j] = AT_UPPER if side[j] == UPPER else AT_LOWER
    for i in range(w.m):
        marks[w.head[i]] = min(max(w.weight[i], 1e-4), 1e30)


@kernel
def _load_unit(context: Context, work: Work, item: int) -> None:
    w, source, c = context.simplex, context.simplex.source, context.simplex.certificate
    n, cost, lower, upper = w.n, w.cost, w.lower, w.upper
    w.m, w.variant, w.box = w.own_rows, work.variant[item], FIRST_BOX * source.usual
    w.stale_factor = w.stale_duals = 1
    usual_tolerances(w)
    state_variant(c, w.variant)
    for j in range(n):
        cost[j] = source.cost[j]
    for j in range(n, n + w.m):
        cost[j] = 0.0
    for j in range(n + w.m):
        lower[j], upper[j] = source.lower[j], source.upper[j]
    for d in range(context.planes.dimension):
        w.a.end[c.outputs[d]] = w.a.own_end[c.outputs[d]]
    w.a.end[n - 1] = w.a.own_end[n - 1]
    _patch(w, 0, c.variant_patches, tail(c.variant_values, w.variant * c.variant_patches))
    lower[n - 1], upper[n - 1] = c.lower[n - 1], c.upper[n - 1]
    _load_basis(w, context.planes, tail(context.bases, work.start[item] * work.basis_size))
    if work.integer:
        reset_history(w, context.tree)


@kernel
def _load_item(w: Simplex, work: Work, item: int) -> bool:
    """False if a bound that the outcome set has crossed the other."""
    c = w.certificate
    state_item(c, work, item)
    at = w.variant * c.outcome_stride + work.outcome[item] * c.outcome_patches
    _patch(w, c.variant_patches, c.outcome_patches, tail(c.outcome_values, at))
    for d in range(c.input_count):
        j = c.inputs[d]
        if work.priced:
            set_cost(w, j, c.cost[j] - c.price[d])
        if work.boxed or not work.priced:
            set_bounds(w, j, c.lower[j], c.upper[j])
    lower, upper, crossed = w.lower, w.upper, 0
    for j in range(w.n + w.own_rows):
        crossed += lower[j] > upper[j]
    return crossed == 0


@long_entry
def solve_units(context: Context, work: Work, queue: Queue) -> None:
    """Items without a certified answer are marked in `failed`, for HiGHS."""
    w, planes, c = context.simplex, context.planes, context.simplex.certificate
    integer = work.integer > 0 and context.tree.width > 0
    w.scan.variant = -1
    unit = next_unit(queue, work.units)
    while unit >= 0:
        loaded = False
        for place in range(work.first[unit], work.first[unit + 1]):
            item = work.order[place]
            row, status = tail(work.table, item * work.width), FAILED
            if poll(w.stop):
                row[STATUS] = STOPPED
                continue
            if not loaded or work.variant[item] != w.variant:
                _load_unit(context, work, item)
            w.pivots = 0
            if _load_item(w, work, item):
                status = solve_mip(w, planes, context.tree) if integer else solve_lp(w, planes, inf)
            if status == INFEASIBLE and not integer:
                # HiGHS gets what may be feasible but for rounding.
                status = INFEASIBLE if c.bound > c.barely_infeasible else FAILED
                report_ray(c, work, item)
            loaded = status == OPTIMAL
            if loaded and work.keep[item] >= 0:
                _save_basis(w, tail(work.kept, work.keep[item] * work.basis_size))
            if loaded and integer and work.full:
                price_incumbent(w, planes, context.tree)
                loaded = False
            if poll(w.stop):
                status, loaded = STOPPED, False
            if status == OPTIMAL:
                report(c, context.sharing, work, item)
            row[STATUS], row[WORK] = status, w.pivots
            work.failed[item] = status == FAILED
            work.failures += status == FAILED
        unit = next_unit(queue, work.units)
