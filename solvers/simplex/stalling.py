"""Cost perturbation, for a solve whose pivots have stopped raising the objective.

Where many reduced costs are zero, as when all water is worthless, no pivot is better than another.
Small and unequal costs give them an order. They are taken away before any answer is given.
"""

from solvers.jit import kernel
from solvers.simplex.workspace import Simplex

# Well above the dual tolerance, and well below the smallest scaled cost.
_SIZE = 2e-7
_SPREAD = 2654435761


@kernel
def perturb(w: Simplex) -> None:
    """Move each nonbasic variable's cost away from where it would enter. The duals stay."""
    cost, plain, reduced, side = w.cost, w.plain_cost, w.reduced, w.side
    for j in range(0 if w.perturbed else w.n + w.own_rows):
        plain[j] = cost[j]
    for j in range(w.n + w.own_rows):
        share = 1.0 + ((j + w.pivots) * _SPREAD & 0xFFFFFFFF) / 0x100000000
        change = side[j] * (abs(side[j]) == 1) * _SIZE * share * (1.0 + abs(plain[j]))
        cost[j] += change
        reduced[j] += change
        w.objective += change * w.x[j] if change != 0.0 else 0.0
    w.perturbed = 1


@kernel
def restore_costs(w: Simplex) -> None:
    for j in range(w.n + w.own_rows if w.perturbed else 0):
        w.cost[j] = w.plain_cost[j]
    w.stale_duals |= w.perturbed
    w.perturbed = 0
