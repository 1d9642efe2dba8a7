# The public API. __init__.py reads this file, and imports each name when it is first used.
from .engine.children import Children as Children
from .engine.evaluation.estimate import Gap as Gap
from .engine.evaluation.inner import inner_bound as inner_bound
from .engine.evaluation.simulation import (
    Simulation as Simulation,
    gap as gap,
    simulate as simulate,
)
from .engine.extension import (
    CutFamily as CutFamily,
    RiskMeasure as RiskMeasure,
    StoppingRule as StoppingRule,
)
from .engine.families.deep import Deep as Deep
from .engine.families.lagrangian import Lagrangian as Lagrangian, Restricted as Restricted
from .engine.policy import Policy as Policy
from .engine.training.loop import train as train
from .errors import (
    InputError as InputError,
    Interrupted as Interrupted,
    SolveError as SolveError,
)
from .examples import copy_example as copy_example, list_examples as list_examples
from .files.cases.weekly import load_case as load_case
from .files.exchange.exporting import export as export
from .files.exchange.importing import import_case as import_case
from .files.exchange.problems import (
    load_problem as load_problem,
    save_problem as save_problem,
)
from .files.series.reading import read_series as read_series
from .files.stored.policy import load_policy as load_policy, save_policy as save_policy
from .files.stored.results import Result as Result
from .files.stored.schedule_results import ScheduleResult as ScheduleResult
from .mediumterm.case import Case as Case
from .model.expression import (
    Expression as Expression,
    concatenate as concatenate,
    stack as stack,
)
from .model.graph import Model as Model
from .model.problem import Problem as Problem
from .model.stage import Stage as Stage, State as State
from .model.tree import solve_tree as solve_tree
from .report.page import write_report as write_report
from .runs.backtest import Backtest as Backtest, backtest as backtest
from .runs.check import check as check
from .runs.compare import compare as compare
from .runs.diff import Diff as Diff, diff as diff
from .runs.resimulate import resimulate as resimulate
from .runs.run import run as run
from .runs.schedule import schedule as schedule
from .runs.verify import verify as verify

__version__: str
