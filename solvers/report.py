"""From a batch's item to its certificate, and from the certificate to the item's answers.

Every number that a cut is made from passes through here, whichever solver found it.
"""

from solvers.batch import BOUND, FIXED_COLUMNS, FUTURE, VALUE, Work
from solvers.certify import Certificate, state_outcome, state_variant
from solvers.jit import entry, kernel
from solvers.sharing import Sharing, share
from solvers.simd import tail


@kernel
def state_item(c: Certificate, work: Work, item: int) -> None:
    """Its variant is stated already."""
    given = tail(work.price if work.priced else work.point, item * c.input_count)
    state_outcome(c, work.outcome[item], given, work.priced > 0)
    for d in range(c.input_count if work.boxed else 0):
        j, at = c.inputs[d], item * c.input_count + d
        c.lower[j] = max(c.original[c.n + j], work.input_lower[at] / c.column_scale[j])
        c.upper[j] = min(c.original[2 * c.n + j], work.input_upper[at] / c.column_scale[j])


@kernel
def report(c: Certificate, sharing: Sharing, work: Work, item: int) -> None:
    row, x = tail(work.table, item * work.width), c.x
    scale, unit = c.column_scale, c.objective_scale
    row[BOUND], row[VALUE] = (c.bound + c.constant[0]) * unit, (c.value + c.constant[0]) * unit
    row[FUTURE] = x[c.n - 1] * unit
    for d in range(c.input_count):
        j = c.inputs[d]
        row[FIXED_COLUMNS + d] = x[j] * scale[j] if work.priced else c.reduced[j] * unit / scale[j]
    for d in range(c.planes.dimension):
        j = c.outputs[d]
        row[FIXED_COLUMNS + c.input_count + d] = x[j] * scale[j]
    if work.full:
        for j in range(c.n):
            work.primal[item * c.n + j] = x[j] * scale[j]
        for i in range(c.m):
            work.dual[item * c.m + i] = c.y[i] * c.row_scale[i] * unit
    if work.shared:
        out = tail(row, work.width - work.shared)
        share(sharing, c.variant, work.outcome[item], x, c.y, c.reduced, out)


@kernel
def report_ray(c: Certificate, work: Work, item: int) -> None:
    """The plane that a Farkas ray proves."""
    row = tail(work.table, item * work.width)
    row[BOUND] = c.bound
    for d in range(c.input_count):
        row[FIXED_COLUMNS + d] = c.reduced[c.inputs[d]] / c.column_scale[c.inputs[d]]


@entry
def state_member(c: Certificate, work: Work, item: int) -> None:
    state_variant(c, work.variant[item])
    state_item(c, work, item)


@entry
def report_answer(c: Certificate, sharing: Sharing, work: Work, item: int, ray: bool) -> None:
    if ray:
        report_ray(c, work, item)
    else:
        report(c, sharing, work, item)
