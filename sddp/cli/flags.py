"""The arguments and flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sddp

Case = Annotated[
    str, Argument(metavar="CASE", help="A TOML file, a built-in example's name, or a problem file.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="The folder of an earlier run.")]
Ranks = Annotated[int | None, Option(min=1, metavar="N", help="Start so many MPI ranks.")]
Core = Annotated[
    Path | None, Option(metavar="FILE", help="The SMPS core file, if not named like the .sto.")
]
Time = Annotated[
    Path | None, Option("--time", metavar="FILE", help="The SMPS time file, if named otherwise.")
]
FutureBound = Annotated[
    float | None, Option(metavar="VALUE", help="A bound on the future of a cyclic problem file.")
]


@dataclass(frozen=True)
class TrainingFlags:
    """The settings of training that have a flag."""

    seed: Annotated[
        int | None, Option(min=0, metavar="N", help="The seed of all sampled paths.")
    ] = None
    iterations: Annotated[
        int | None, Option(min=1, metavar="N", help="Stop after so many iterations.")
    ] = None
    time_limit: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="Stop training after this time.")
    ] = None
    gap: Annotated[
        float | None, Option(min=0, metavar="PERCENT", help="Stop at this gap, unless it is 0.")
    ] = None
    forward_paths: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Forward paths in each iteration. Chosen unless given."),
    ] = None
    simulations: Annotated[
        int | None, Option(min=0, metavar="N", help="Paths to simulate at the end.")
    ] = None
    solver: Annotated[
        str | None,
        Option(metavar="auto|highs", help="With highs, the kernel only corrects HiGHS's answers."),
    ] = None
    risk: Annotated[
        str | None, Option(metavar="MEASURE", help='Such as "0.5*expectation + 0.5*cvar(0.1)".')
    ] = None
    multi_cuts: Annotated[
        bool | None,
        Option("--multi-cuts/--single-cuts", help="A cut for each outcome, or their mean."),
    ] = None
    width: Annotated[
        int | None, Option(min=1, metavar="N", help="Divide the work finely enough for N ranks.")
    ] = None
    waves: Annotated[
        int | None, Option(min=1, metavar="N", help="Overlap N groups of paths, for many ranks.")
    ] = None


@dataclass(frozen=True)
class ProblemFlags:
    """What a problem file may need beside its name."""

    core: Core = None
    time: Time = None
    future_bound: FutureBound = None
    sample: Annotated[
        int | None, Option(min=2, metavar="N", help="Sample SMPS stages with more outcomes than N.")
    ] = None
    replications: Annotated[
        int | None, Option(min=2, metavar="N", help="How many samples to solve. 10 unless given.")
    ] = None
    sample_seed: Annotated[
        int | None, Option(min=0, metavar="N", help="The seed of those samples.")
    ] = None

    def source(self, case: str) -> Any:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return sddp.load_problem(case, **given) if given else case


def folder_for(case: str, out: Path | None, ending: str) -> Path:
    path = Path(case).resolve()
    name = path.parent.name if path.stem == "case" else path.name.split(".")[0]
    return out or Path(f"{name}-{ending}")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each parameter whose type is one of the classes above into that class's flags."""
    groups, parameters = {}, list[inspect.Parameter]()
    for name, parameter in inspect.signature(command).parameters.items():
        if parameter.annotation in (TrainingFlags, ProblemFlags):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def grouped(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{flag: given.pop(flag) for flag in group.__annotations__})
        command(**given)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    grouped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    grouped.__annotations__ = {each.name: each.annotation for each in parameters}
    return grouped
