"""One certified LP solve: pivots and cut scans in turn, and what to do when the check fails."""

from math import inf

from solvers.certify import BREAKS_A_ROW, NO_BOUND, PROVEN, dual_bound, judge
from solvers.jit import inlined, kernel
from solvers.planes import Planes
from solvers.simd import poll
from solvers.simplex import CUT_OFF, FAILED, INFEASIBLE, OPTIMAL, PAUSED
from solvers.simplex.basis import catch_up
from solvers.simplex.cuts import pull, violated
from solvers.simplex.inverse import needs_refactorising
from solvers.simplex.pivots import iterate
from solvers.simplex.sparse.pivots import iterate_sparsely
from solvers.simplex.stalling import perturb, restore_costs
from solvers.simplex.workspace import HELD, TOLERANCE, Simplex

FIRST_BOX = 1e6
_LAST_BOX = 1e15
_ATTEMPTS = 16
_RESTARTS = 2
_PERTURBATIONS = 4
_LEAST_TOLERANCE = 2e-15


@kernel
def slack_basis(w: Simplex) -> None:
    for j in range(w.n + w.m):
        w.position[j], w.side[j] = -1, HELD
    for i in range(w.m):
        w.position[w.n + i], w.weight[i] = i, 1.0
    w.stale_factor = w.stale_duals = 1


@kernel
def usual_tolerances(w: Simplex) -> None:
    w.stale_duals |= w.refining
    w.primal_tolerance = w.dual_tolerance = TOLERANCE
    w.refining = 0


@kernel
def _on_box(w: Simplex) -> bool:
    """Whether a nonbasic variable stands on an artificial bound."""
    x, lower, upper, side, count = w.x, w.lower, w.upper, w.side, 0
    for j in range(w.n + w.m):
        count += (abs(side[j]) == 1) & (x[j] != lower[j]) & (x[j] != upper[j])
    return count > 0


@kernel
def _submit(w: Simplex, ray: bool) -> None:
    """Give the certificate the basic solution, with its duals or with the ray in `dual`."""
    c, n, own = w.certificate, w.n, w.own_rows
    x, y, position, basic, nonbasic = c.x, c.y, w.position, w.value, w.x
    for j in range(n):
        x[j] = nonbasic[j]
    for i in range(w.m):
        if w.head[i] < n:
            x[w.head[i]] = basic[i]
    duals, first, sign = w.dual if ray else w.reduced, 0 if ray else n, 1.0 if ray else -1.0
    for i in range(own):
        y[i] = sign * duals[first + i]
    count = 0
    for slot in range(w.m - own):
        dual, p = sign * duals[first + own + slot], position[n + own + slot]
        # A cut with much room proves nothing, and the scan has compared it with the future.
        upper = w.upper[n + own + slot]
        idle = dual == 0.0 and p >= 0 and basic[p] < upper - 1e-6 * (1.0 + abs(upper))
        if w.slot_cut[slot] != -1 and not idle:
            c.cut[count], c.cut_dual[count] = w.slot_cut[slot], dual * w.slot_scale[slot]
            count += 1
    c.cut[count], c.cut_dual[count] = w.left_over, 0.0
    c.cut_count = count + (w.left_over != -1)


@kernel
def _pivots_between_scans(w: Simplex, planes: Planes) -> int:
    """A long solve pauses for scans, or it would settle on cuts that it must leave again. They
    are spaced so as to take a small share of its time."""
    numbers = planes.selected[w.variant] * (planes.dimension + 1)
    return w.pause_pivots + w.m // 128 + numbers // 16384


@inlined
def _with_cuts(w: Simplex, planes: Planes, cutoff: float) -> int:
    rows = planes.count[w.variant] + planes.feasibility_count[w.variant]
    w.pivot_limit = w.pivots + 200 + 10 * (w.m + planes.dimension) + w.n + 2 * rows
    # The first scan comes before any pivot: new data often move the state to another cut, and
    # pivots towards the old one would be undone. It proves nothing, so it takes the selected alone.
    solved, next_scan, w.left_over = False, w.pivots, -1
    level, gained_at, perturbations_left = -inf, w.pivots, _PERTURBATIONS
    while True:
        w.stale_factor |= needs_refactorising(w.factor, w.m)
        refreshed = w.stale_factor
        catch_up(w)
        if solved or w.pivots >= next_scan:
            cut = violated(w, planes, solved)
            pulled = cut != -1 and pull(w, planes, cut)
            if solved and not pulled and w.perturbed:
                restore_costs(w)
                solved, level = False, -inf
                continue
            if solved and not pulled and not refreshed:
                w.left_over = cut
                return OPTIMAL
            next_scan = w.pivots + _pivots_between_scans(w, planes)
        status = iterate_sparsely(w, cutoff, next_scan) if w.factor.sparse else iterate(w, cutoff)
        solved = status == OPTIMAL
        w.pivot_limit -= solved
        if not solved and status != PAUSED:
            return status
        if w.pivots > w.pivot_limit:
            return FAILED
        if not abs(w.objective - level) <= 1e-12 * abs(w.objective):
            level, gained_at = w.objective, w.pivots
        elif not solved and w.pivots - gained_at >= w.pause_pivots and perturbations_left:
            perturb(w)
            gained_at, perturbations_left = w.pivots, perturbations_left - 1


@kernel
def _tighten(w: Simplex, verdict: int) -> bool:
    """Lower the tolerance that the verdict is due to. False if it is as low as it goes."""
    c = w.certificate
    primal = verdict == BREAKS_A_ROW
    if verdict not in (BREAKS_A_ROW, NO_BOUND):
        primal = abs(c.value - w.objective) > abs(c.bound - w.objective)
    if primal:
        w.primal_tolerance *= 1e-3
    else:
        w.dual_tolerance *= 1e-3
    return min(w.primal_tolerance, w.dual_tolerance) > 0.1 * _LEAST_TOLERANCE


@kernel
def solve_lp(w: Simplex, planes: Planes, cutoff: float) -> int:
    """OPTIMAL, INFEASIBLE or CUT_OFF with a certificate, or else FAILED.

    After OPTIMAL and CUT_OFF the certificate's `bound` is proven; after CUT_OFF it is at least
    `cutoff`. An answer that fails is computed again from a new factorisation, with iterative
    refinement. If that leaves it as it was, a tolerance is lowered.
    """
    c, restarts, seemed_feasible = w.certificate, 0, False
    usual_tolerances(w)
    for attempt in range(_ATTEMPTS):
        if poll(w.stop):
            break
        before, verdict = w.pivots, NO_BOUND
        status = _with_cuts(w, planes, cutoff if attempt == 0 else inf)
        restore_costs(w)
        boxed, noise = _on_box(w), 1e-3 * w.dual_tolerance
        _submit(w, status == INFEASIBLE)
        if status == CUT_OFF and dual_bound(c, 1.0, noise) >= cutoff:
            return CUT_OFF
        if status == INFEASIBLE and dual_bound(c, 0.0, 0.0) > 0.0:
            # What only a lowered tolerance rules out is feasible but for rounding.
            return FAILED if seemed_feasible else INFEASIBLE
        if status == OPTIMAL and not boxed:
            verdict = judge(c, 1.0, noise)
            if verdict == PROVEN:
                w.objective = c.value
                return OPTIMAL
            seemed_feasible |= verdict != BREAKS_A_ROW
        stuck = status == FAILED
        if boxed and attempt > 0 and not stuck:
            stuck = w.box >= _LAST_BOX
            w.box = min(1e3 * w.box, _LAST_BOX)
        elif w.refining and w.pivots <= before + (status == INFEASIBLE) and not stuck:
            stuck = not _tighten(w, verdict)
        if stuck:
            restarts += 1
            if restarts > _RESTARTS:
                break
            usual_tolerances(w)
            slack_basis(w)
        w.stale_factor = w.stale_duals = 1
        w.refining = status != CUT_OFF
    return FAILED
