"""Problem files of other programs: StochOptFormat, MSPLib's format and SMPS."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from sddp.errors import InputError
from sddp.files.exchange.problems.msplib import read_msplib
from sddp.files.exchange.problems.smps import read_smps
from sddp.files.exchange.problems.sof import read_sof
from sddp.files.exchange.problems.sof_writer import write_sof
from sddp.files.text import read_bytes
from sddp.model.graph import Model, compiled
from sddp.model.linking import check_future_bound, link
from sddp.model.problem import Problem
from sddp.model.samples import first_sample
from sddp.model.sampling import REPLICATIONS, Sampling

_SOF, _PROBLEM, _LATTICE = (".sof.json", ".json"), (".problem.json",), (".lattice.json",)
_STOCH, _CORE, _TIME = (".sto", ".stoch", ".sce"), (".cor", ".core", ".mps"), (".tim", ".time")
File = str | PathLike[str]


def _stem(path: Path, endings: tuple[str, ...]) -> str | None:
    name = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
    return next((name[: -len(e)] for e in endings if name.lower().endswith(e)), None)


def is_problem_file(path: object) -> bool:
    endings = _SOF + _STOCH + _CORE + _TIME
    return isinstance(path, str | PathLike) and _stem(Path(fspath(path)), endings) is not None


def _beside(path: Path, stem: str, endings: tuple[str, ...], flag: str | None) -> Path:
    """The file of the same name, or else the one whose name is the longest start of this one's."""
    found = {}
    for other in sorted(path.parent.iterdir(), reverse=True):
        own = _stem(other, endings)
        whole_word = own and not (own[-1].isdigit() and stem[len(own) :][:1].isdigit())
        if own and whole_word and stem.lower().startswith(own.lower()) and (flag or own == stem):
            found[len(own)] = other
    if not found:
        hint = f" Name it with {flag}" if flag else ""
        raise InputError(f"{path}: there is no {stem}{endings[0]} beside it.{hint}")
    return found[max(found)]


@contextmanager
def _without_collection() -> Iterator[None]:
    """Reading makes millions of objects and no cycles, which Python would keep searching."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def load_problem(
    path: File,
    *,
    core: File | None = None,
    time: File | None = None,
    future_bound: float | None = None,
    sample: int | None = None,
    replications: int = REPLICATIONS,
    sample_seed: int = 0,
) -> Problem:
    """Read StochOptFormat (.sof.json), MSPLib's format (.problem.json) or SMPS (.sto).

    `core` and `time` name the other SMPS files, if their names are not the start of the first's.
    With a .lattice.json, `core` names the .problem.json. `future_bound` is that of `Model`.
    Any of the files may be packed with gzip. The result goes wherever a `Model` does.

    A stage of SMPS is sampled if it has a continuous distribution, or more outcomes than `sample`,
    or without that over 100 000. The last three arguments are as in `Model`.
    """
    path, name = Path(path), Path(path).name.split(".")[0]
    read_bytes(path)
    smps, lattice = _stem(path, _STOCH), _stem(path, _LATTICE)
    if (time and smps is None) or (core and smps is None and lattice is None):
        raise InputError(f"{path}: only a .sto file takes a core file and a time file")
    if sample is not None and smps is None:
        raise InputError(f"{path}: only a .sto file can be sampled")
    sampling = partial(Sampling.of, size=sample, replications=replications, seed=sample_seed)
    check_future_bound(future_bound)
    # A number that overflows is refused by name when its stage is compiled.
    with np.errstate(over="ignore", invalid="ignore"), _without_collection():
        if smps is not None:
            core = Path(core) if core else _beside(path, smps, _CORE, "--core")
            time = Path(time) if time else _beside(path, smps, _TIME, "--time")
            read = read_smps(core, time, path, sampling)
        elif lattice is not None:
            read = read_msplib(
                Path(core) if core else _beside(path, lattice, _PROBLEM, "--core"), path
            )
        elif (stem := _stem(path, _PROBLEM)) is not None:
            read = read_msplib(path, _beside(path, stem, _LATTICE, None))
        elif _stem(path, _SOF) is not None:
            read = read_sof(path)
        else:
            raise InputError(f"{path}: give a .sof.json, a .problem.json, or the .sto file of SMPS")
    try:
        linked = link(list(read.stages), read.initial, read.sense, future_bound)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if read.sampling:
        linked = first_sample(linked, read.sampling, read.draws)
    masses = np.concatenate([edge.transition.sum(axis=1) for edge in linked.edges])
    off = masses[(np.abs(masses - 1) > 1e-6) & ((masses > 1) | (smps is not None))]
    notes = [f"Some probabilities sum to {m:.7g}. They are used as written." for m in off[:1]]
    return replace(linked, name=name, notes=(*read.notes, *notes))


def save_problem(model: Model | Problem, path: File) -> None:
    """Write a model as StochOptFormat 1.0, to NAME.sof.json or, packed, to NAME.sof.json.gz."""
    path = Path(path)
    if _stem(path, _SOF) is None or _stem(path, _PROBLEM + _LATTICE) is not None:
        raise InputError(f"{path}: only StochOptFormat is written, so end the name in .sof.json")
    write_sof(compiled(model), path)
