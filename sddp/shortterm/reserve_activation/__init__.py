"""Reserves that are placed with their activation in mind: a schedule, and then its balancing."""

from sddp.shortterm.case import ScheduleModel
from sddp.shortterm.checker import activation
from sddp.shortterm.reserve_activation.model import solve
from sddp.shortterm.reserve_activation.settings import ActivationSettings

MODEL = ScheduleModel(ActivationSettings, solve, checks=(activation.check,))
