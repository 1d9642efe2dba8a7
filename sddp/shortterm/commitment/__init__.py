"""Commitment and dispatch of a hydrothermal system day by day, and its balancing."""

from sddp.shortterm.case import ScheduleModel
from sddp.shortterm.checker.balancing import check as check_balancing
from sddp.shortterm.checker.grid import check as check_grid
from sddp.shortterm.commitment.rolling import solve
from sddp.shortterm.commitment.settings import CommitmentSettings

MODEL = ScheduleModel(CommitmentSettings, solve, (check_grid, check_balancing))
