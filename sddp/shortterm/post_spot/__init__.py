"""The distribution of reserve obligations over units, after the spot market has cleared."""

from sddp.shortterm.case import ScheduleModel
from sddp.shortterm.checker import units
from sddp.shortterm.post_spot.results import solve
from sddp.shortterm.post_spot.settings import PostSpotSettings

MODEL = ScheduleModel(PostSpotSettings, solve, checks=(units.check,))
