"""Branch and bound for small MIPs, on one simplex that is never restarted.

Invariant: every integer point lies in the current node, in an open node, or in a part that was
dropped with a certified bound of at least `dropped`. So the least of those bounds is proven,
wherever the search stops. An incumbent has passed the certificate with its integers rounded, and
has the future that the cuts of its leaf give it.
"""

from math import inf

from solvers.branching.bounds import fix_by_reduced_cost, fix_integers, propagate, round_bounds
from solvers.branching.choice import (
    choose,
    fraction,
    is_output,
    learn,
    list_untried,
    probe,
    round_bound,
)
from solvers.branching.descent import descend, enter, enter_leaf_of_best, has_cells, lift_in_leaf
from solvers.branching.tree import (
    NO_INTEGER,
    Tree,
    accept,
    box_of,
    leave_open,
    load_box,
    lowest_open,
    next_node,
    save_box,
)
from solvers.certify import accuracy
from solvers.jit import inlined, kernel
from solvers.planes import Planes
from solvers.simplex import FAILED, INFEASIBLE, OPTIMAL
from solvers.simplex.linear import solve_lp
from solvers.simplex.workspace import Simplex

_PROPAGATIONS = 3
"""At the root. At the other nodes they cost as much as they save."""
_INTEGERS_FIRST = 4.0
"""A cell is split before an integer only if its lift is so many times the integer's gain."""


@inlined
def _dive(w: Simplex, planes: Planes, t: Tree) -> None:
    """From an optimal relaxation, round one variable after another until none is fractional."""
    for _ in range(2 * w.source.integer_count):
        k = choose(w, t, True)
        if k < 0:
            accept(w, t, lift_in_leaf(w, planes, t))
            return
        j = w.source.integers[k]
        x, lower, upper = w.certificate.x[j], w.lower[j], w.upper[j]
        # The wrong way for a high digit is feasible but dear, so an output tries both ways.
        up, before, first, status = fraction(w, j, x) > 0.5, w.objective, inf, FAILED
        for attempt in range(3):
            round_bound(w, j, x, up != (attempt == 1), lower, upper)
            status = solve_lp(w, planes, t.cutoff)
            cost = w.objective if status == OPTIMAL else inf
            if attempt == 0:
                first = cost
                if status != INFEASIBLE and not (is_output(w, j) and cost > before + 1e-6):
                    break
            elif cost <= first:
                break
        if status != OPTIMAL:
            return


@kernel
def _split(w: Simplex, t: Tree, k: int) -> None:
    """Leave both children of the current node open, the nearer one last."""
    c, j = w.certificate, w.source.integers[k]
    x, lower, upper, part = c.x[j], w.lower[j], w.upper[j], fraction(w, j, c.x[j])
    for nearer in range(2):
        up = (part > 0.5) == (nearer == 1)
        round_bound(w, j, x, up, lower, upper)
        leave_open(w, t, c.bound, 2 * k + up, 1.0 - part if up else part)


@kernel
def _prepare_root(w: Simplex, planes: Planes, t: Tree) -> bool:
    """False if an integer has no whole number between its bounds. Whether the rows leave any
    solution is for the simplex to say, which knows the doubtful cases."""
    c = w.certificate
    if not round_bounds(w, c.lower, c.upper):
        return False
    if not propagate(w, t, _PROPAGATIONS):
        propagate(w, t, 0)
    round_bounds(w, t.low, t.high)
    for d in range(planes.dimension if has_cells(w, planes, t) else 0):
        t.least_output[d], t.most_output[d] = t.low[c.outputs[d]], t.high[c.outputs[d]]
    save_box(w, t, t.root)
    return True


@inlined
def _search(w: Simplex, planes: Planes, t: Tree) -> int:
    """Search from the root. Afterwards `dropped` bounds all that is not in `best`.

    Past its node limit it splits only cells, as a cell that is left open would hold the bound down
    to that of the convex hull.
    """
    c, parent, branched, distance = w.certificate, -inf, NO_INTEGER, 1.0
    probes, cells = t.most_probes, has_cells(w, planes, t)
    t.nodes = 1
    while True:
        status = INFEASIBLE
        # A cell's face lies between two whole numbers of an integer output.
        if t.cell == 0 or round_bounds(w, c.lower, c.upper):
            status = solve_lp(w, planes, t.cutoff)
            t.doubtful |= status == INFEASIBLE and c.bound <= c.barely_infeasible
        if status == FAILED:
            return FAILED
        if branched != NO_INTEGER:
            t.nodes += 1
            if status != INFEASIBLE:
                learn(t, branched, c.bound - parent, distance)
        k, lift = -1, 0.0
        if status == OPTIMAL:
            k = choose(w, t, False)
            lift = lift_in_leaf(w, planes, t)
            if k < 0:
                accept(w, t, lift)
        # Without a solution the search goes on past its limit, as HiGHS would take far longer.
        limit = t.node_limit if t.objective < inf else t.limit_without_solution
        full, late = t.open + 2 > t.capacity, t.nodes >= limit
        stop = full or (late and not (cells and t.limit_is_final and t.objective < inf))
        cutoff = min(t.cutoff, t.dropped) if late else t.cutoff
        if status == OPTIMAL and c.bound < cutoff and not stop:
            parent, branched, cost = c.bound, NO_INTEGER, c.cost[c.n - 1] * lift
            enough = 0.0 if k < 0 else t.expected * _INTEGERS_FIRST
            if late:
                enough = 0.1 * (t.cutoff - c.bound)
            if cost > enough + 0.1 * accuracy(c):
                descend(w, planes, t, lift)
                continue
            if k >= 0 and not late:
                untried = list_untried(w, t, probes) if probes else 0
                if untried:
                    probes -= untried
                    probe(w, planes, t, untried)
                else:
                    fix_by_reduced_cost(w, t)
                    _split(w, t, k)
                    t.open -= 1  # its bounds are the present ones
                    branched, distance = t.branched[t.order[t.open]], t.distance[t.order[t.open]]
                continue
        if status != INFEASIBLE:
            t.dropped = min(t.dropped, max(c.bound, parent))
        if stop:
            t.dropped = min(t.dropped, lowest_open(t))
            settled = t.dropped >= t.cutoff or (t.limit_is_final and t.objective < inf)
            return OPTIMAL if settled else FAILED
        node = next_node(t, min(t.cutoff, t.dropped), 0.0) if late else next_node(t, t.cutoff, 0.5)
        if node < 0:
            return OPTIMAL
        parent, branched, distance = t.bound[node], t.branched[node], t.distance[node]
        load_box(w, t, box_of(t, node))
        enter(w, planes, t, t.cell_of[node])


@kernel
def _report_incumbent(w: Simplex, t: Tree, bound: float) -> None:
    c = w.certificate
    c.value, c.bound = t.objective, bound
    for j in range(w.n):
        c.x[j] = t.best[j]
    for i in range(w.own_rows):
        c.y[i] = t.best_dual[i]
    for d in range(c.input_count):
        c.reduced[c.inputs[d]] = t.best_reduced[d]


@inlined
def solve_mip(w: Simplex, planes: Planes, t: Tree) -> int:
    """As `solve_lp`: the incumbent is left in the certificate, with a proven `bound`.

    The duals are those of the incumbent's node. The bounds and the planes are as before.
    """
    status = INFEASIBLE
    t.objective = t.cutoff = t.dropped = inf
    t.open = t.doubtful = t.cell = 0
    save_box(w, t, t.given)
    if _prepare_root(w, planes, t):
        if t.has_guess:
            fix_integers(w, t)
            if solve_lp(w, planes, inf) == OPTIMAL:
                accept(w, t, lift_in_leaf(w, planes, t))
            load_box(w, t, t.root)
        if solve_lp(w, planes, t.cutoff) == OPTIMAL:
            _dive(w, planes, t)
            load_box(w, t, t.root)
        status = _search(w, planes, t)
    load_box(w, t, t.given)
    enter(w, planes, t, 0)
    t.has_guess = t.objective < inf
    if status == FAILED or not t.has_guess:
        return FAILED if status == FAILED or t.doubtful else INFEASIBLE
    _report_incumbent(w, t, min(t.dropped, t.objective))
    return OPTIMAL


@inlined
def price_incumbent(w: Simplex, planes: Planes, t: Tree) -> None:
    """After `solve_mip`: replace the duals by those of the LP with the incumbent's integers and
    cell. The bounds are left as that LP has them."""
    bound = w.certificate.bound
    enter_leaf_of_best(w, planes, t)
    fix_integers(w, t)
    if solve_lp(w, planes, inf) == OPTIMAL:
        for i in range(w.own_rows):
            t.best_dual[i] = w.certificate.y[i]
    enter(w, planes, t, 0)
    _report_incumbent(w, t, bound)
