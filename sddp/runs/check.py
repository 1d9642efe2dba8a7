"""Reading a case of any kind without solving it."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from sddp.engine.families import choose
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.training.advice import advice
from sddp.engine.training.size import sizes_of
from sddp.files.cases.schedule import describe_schedule_case, is_short_term
from sddp.files.exchange.problems import is_problem_file
from sddp.runs.job import Job, Source


def _on_ranks(job: Job) -> dict[str, Any]:
    problem, settings = job.problem, job.settings({})[0]
    mips = problem.integer and choose(settings.cuts, problem)[-1].name != "benders"
    return advice(sizes_of(problem, settings), settings, mips, problem.cyclic)


def check(case: Source, *, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Validate anything that `run` or `schedule` takes, and return its main figures.

    Under "notes" is a list of what the readers assumed or left out. What `run` takes also has
    the number of ranks that it can use, and its memory.
    """
    if isinstance(case, str | PathLike) and not is_problem_file(case) and is_short_term(case):
        figures = describe_schedule_case(case, changes)
    else:
        job = Job.of(case, Ranks(), changes)
        figures = (job.case or job.problem).describe() | _on_ranks(job)
    return figures | {"notes": list(figures.get("notes", []))}
