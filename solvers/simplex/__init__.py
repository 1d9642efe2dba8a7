"""The sparse dual simplex method, and the statuses that a solve ends with."""

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED, CUT_OFF, STOPPED = range(6)
PAUSED = -1
"""Only within a solve: the pivots make way for a scan of the cuts or a new factorisation."""
TINY = 1e-14
"""An entry of a solve that is no larger counts as zero."""
